"""By language, the short words that belong with the word after them."""

# Conjunctions, prepositions and relative pronouns. A line may well begin with one.
_OPENERS = {
    "de": "aber als am an auf aus bei beim bis dass denn durch für gegen im in mit nach ob oder "
    "ohne seit sondern über um und unter vom von vor weil wenn wie zu zum zur zwischen",
    "en": "about after against although among and as at because before between but by during for "
    "from if in into nor of on onto or since than that though through to toward towards under "
    "unless until upon when where whether which while who whom whose with within without",
    "es": "a al aunque como con cuando de del desde donde e en entre hacia hasta ni o para pero "
    "por porque que según si sin sobre u y",
    "fr": "à au aux avec car chez comme dans de des donc dont du en entre et lorsque mais ni ou où "
    "par parce pour quand que qui sans si sous sur vers",
    "it": "a al alla che come con da dal dalla dei del della delle di e ed fra in ma nel nella o "
    "per perché quando se senza su sul sulla tra",
    "nl": "aan als bij dat door en in maar met naar of om omdat onder op over te tot tussen van "
    "voor want zonder",
    "pt": "à ao aos com como da das de do dos e em entre mas na nas nem no nos ou para pela pelo "
    "por porque quando que se sem sobre",
    "ru": "без в во для до если за и из или к как когда который на над но о об от по под при с со "  # noqa: RUF001
    "у что чтобы а",  # noqa: RUF001
}
# Articles, possessives, subject pronouns and titles.
_DETERMINERS = {
    "de": "das dein dem den der des die du ein eine einem einen einer eines er ich ihre mein meine "
    "sein seine unser unsere wir dr. prof.",
    "en": "a an every he her his i its my our she the their these they those we your i'm i've i'll "
    "i'd we're we've we'll they're he's she's it's mr mr. mrs mrs. ms. dr. prof. st.",
    "es": "el ella la las le lo los me mi mis nos nuestra nuestro se su sus te tu tus un una unas "
    "unos yo sr. sra. dr.",
    "fr": "ce ces cet cette elle elles il ils je la le les leur leurs ma me mes mon ne nos notre "
    "nous on sa se ses son ta te tes ton tu un une vos votre vous m. mme",
    "it": "gli i il io la le lo mi mia mio noi si sua suo ti un una uno",
    "nl": "de een haar het hij hun ik je mijn onze we wij ze zij",
    "pt": "a as ela ele eu meu minha nós o os seu sua um uma sr. sra. dr.",
    "ru": "вы мой моя мы наш не он она они ты я",
}

OPENERS = {language: frozenset(words.split()) for language, words in _OPENERS.items()}
NEVER_LAST = {
    language: OPENERS[language] | frozenset(words.split())
    for language, words in _DETERMINERS.items()
}

"""The names in tags such as `[CREDIT_CARD_1]`, and the words and lengths that choose among them."""

from collections.abc import Set

from macaw.text.formatting.scan import Scan

CARD, EXPIRY, SECURITY_CODE = "CREDIT_CARD", "CREDIT_CARD_EXPIRATION", "CVV"
SSN, IBAN, PHONE = "SSN", "IBAN", "PHONE_NUMBER"
EMAIL, DATE, NUMBER = "EMAIL_ADDRESS", "DATE", "NUMBER"

READ_IN_GROUPS = {CARD, EXPIRY, SECURITY_CODE, SSN, IBAN, PHONE}
"""These come in parts over several turns, and are read back."""
BY_DIGIT_COUNT = {7: PHONE, 9: SSN, 10: PHONE, 11: PHONE} | dict.fromkeys(range(13, 20), CARD)

_OF_KINDS = {
    "numbers": (NUMBER,),
    "aggressive_numbers": (NUMBER,),
    "card": (CARD, EXPIRY, SECURITY_CODE),
    "ssn": (SSN,),
    "phone": (PHONE,),
    "iban": (IBAN,),
    "date": (DATE,),
    "email": (EMAIL,),
}
_CUE_WORDS = {
    CARD: "card visa mastercard amex",
    EXPIRY: "expiry expiration expire expires expiring",
    SECURITY_CODE: "cvv cvc",
    SSN: "social ssn",
    PHONE: "phone telephone mobile",
    IBAN: "iban",
    DATE: "born birth birthday",
    EMAIL: "email mail",
}
_CUES = {word: label for label, words in _CUE_WORDS.items() for word in words.split()}


def labels_of(kinds: Set[str]) -> list[str]:
    """The first is for digits that nothing tells more about."""
    return [label for kind, labels in _OF_KINDS.items() if kind in kinds for label in labels]


def cue_at(scan: Scan, at: int) -> str:
    """The label of what this word announces, if it does."""
    return SECURITY_CODE if scan.says(at, "security code") else _CUES.get(scan[at].text, "")

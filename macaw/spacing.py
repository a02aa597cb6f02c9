"""Which scripts put no spaces between words. Korean is not among them."""

UNSPACED_SCRIPTS = (
    "\u0e00-\u109f"  # Thai, Lao, Tibetan and Myanmar
    "\u1780-\u17ff"  # Khmer
    "\u3001-\u312f\u31f0-\u31ff"  # Chinese and Japanese punctuation, kana and Bopomofo
    "\u2e80-\u2fdf\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U0003ffff"  # Han
    "\uff01-\uff9f\uffe0-\uffe6"  # Full-width forms, and half-width kana
)
"""Their letters, signs and punctuation, as ranges for a character class."""

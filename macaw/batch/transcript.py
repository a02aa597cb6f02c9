from macaw.text.spacing import spaced as spaced

"""From an encoded clip to tokens. Start at `search`, which walks a `token_tree` under the rules
in `logit_filters`. `hot_words` and `expected` steer it by the client's phrases.
"""

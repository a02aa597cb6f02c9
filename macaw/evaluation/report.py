"""A comparison as one page, which loads nothing and runs no script."""

from html import escape
from importlib.resources import files
from itertools import groupby

from macaw.evaluation import summary
from macaw.evaluation.comparison import Comparison
from macaw.evaluation.scoring import Score, percent_wrong
from macaw.text.lines import one_line
from macaw.text.spacing import join_texts, spaced

MISSED_WORD_COUNT = 20

_PAGE = """<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>Macaw: {title}</title>
<style>
{style}</style>
<h1>{title}</h1>
{body}
</html>
"""
_LEGEND = (
    '<p class="muted">Text is shown as it was compared: '
    "<del>said, but missed</del> <ins>written, but not said</ins></p>"
)


def page(comparison: Comparison, title: str) -> str:
    body = [
        f'<p class="muted">{escape(summary.headline(comparison))}</p>',
        _table(summary.figures(comparison), "figures"),
        *(f"<p>{escape(note)}</p>" for note in summary.notes(comparison)),
    ]
    if comparison.best.missed:
        body.append(f"<h2>Most often missed by {escape(comparison.best.run.name)}</h2>")
        body.append(_table(summary.most_missed(comparison, MISSED_WORD_COUNT)))
    if comparison.left_out:
        body += ["<h2>Left out</h2>", _table([["Name", "Why"], *map(list, comparison.left_out)])]
    body += ["<h2>Clips, the worst first</h2>", _LEGEND]
    body += [_clip(comparison, index) for index in _worst_first(comparison)]
    style = files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    return _PAGE.format(title=escape(title), style=style, body="\n".join(body))


def _worst_first(comparison: Comparison) -> list[int]:
    def badness(index: int) -> tuple[float, int]:
        scores = [result.scores[index] for result in comparison.results]
        return percent_wrong(scores), sum(score.error_count for score in scores)

    return sorted(range(len(comparison.clips)), key=badness, reverse=True)


def _table(table: summary.Table, kind: str = "words") -> str:
    rows = (
        "".join(f'<{tag} dir="auto">{escape(cell)}</{tag}>' for cell in row)
        for row, tag in zip(table, ["th"] + ["td"] * len(table), strict=False)
    )
    return f'<div class="{kind}"><table><tr>{"</tr><tr>".join(rows)}</tr></table></div>'


def _clip(comparison: Comparison, index: int) -> str:
    clip = comparison.clips[index]
    compared, written = [], [_entry("Reference", escape(clip.reference))]
    for result in comparison.results:
        score, model = result.scores[index], escape(result.run.name)
        errors = summary.counted(score.error_count, "error")
        rate = f"{percent_wrong([score]):.0f}%, " if score.said else ""
        compared.append(_entry(f"{model}<small>{rate}{errors}</small>", _marked(score)))
        written.append(_entry(model, escape(result.run.clips[clip].text)))
    return (
        f"<article><h3>{escape(one_line(clip.name))}</h3><dl>{''.join(compared)}</dl>"
        f"<details><summary>As written</summary><dl>{''.join(written)}</dl></details></article>"
    )


def _entry(term_html: str, text_html: str) -> str:
    return f'<dt>{term_html}</dt><dd dir="auto">{text_html}</dd>'


def _marked(score: Score) -> str:
    parts: list[tuple[str, str]] = []
    for is_wrong, group in groupby(score.alignment, lambda chunk: bool(chunk.error_count)):
        chunks = list(group)
        said = join_texts(token for each in chunks for token in each.said)
        heard = join_texts(token for each in chunks for token in each.heard)
        parts += [("del", said), ("ins", heard)] if is_wrong else [("span", said)]
    parts = [(tag, text) for tag, text in parts if text]
    return "".join(
        f"{with_space.removesuffix(text)}<{tag}>{escape(text)}</{tag}>"
        for (tag, text), with_space in zip(parts, spaced(text for _, text in parts), strict=True)
    )

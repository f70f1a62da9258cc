"""MkDocs hooks: formulas become MathML, which needs no script, font or network."""

import html
import re

from latex2mathml.converter import convert

_INLINE = re.compile(r'<span class="arithmatex">\\\((.*?)\\\)</span>', re.S)
_BLOCK = re.compile(r'<pre class="math"><code>(.*?)</code></pre>', re.S)


def on_page_content(content: str, **_: object) -> str:
    content = _INLINE.sub(lambda found: convert(html.unescape(found[1])), content)
    return _BLOCK.sub(
        lambda found: f'<p class="formula">{convert(html.unescape(found[1]), display="block")}</p>',
        content,
    )

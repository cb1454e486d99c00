"""This module holds the style sheets of reports."""

# All of it is under `.dslc`, and its colours are the reader's or translucent, because it also goes into notebooks.
CONTENT = """
.dslc { line-height: 1.5; --rule: #8884; --accent: #2f7fc1; }
.dslc h3 { font-size: .8em; letter-spacing: .06em; text-transform: uppercase; opacity: .65; margin: 1.6em 0 .3em; }
.dslc .scroll { overflow-x: auto; overflow-y: hidden; padding: .2em 0; }
.dslc .note { opacity: .7; font-size: .9em; }
.dslc .notice { border-left: 4px solid #d9a400; background: #d9a40018; padding: .5em .9em; white-space: pre-wrap; }
.dslc .notice.error { border-color: #d33; background: #dd333318; }
.dslc img { display: block; max-width: 100%; margin: 1em 0; background: white; border-radius: 6px; }
.dslc table { border-collapse: collapse; margin: 0; }
.dslc .numbers { font-variant-numeric: tabular-nums; margin: .5em 0; }
.dslc .numbers :is(td, th) { padding: .25em .9em; text-align: right; white-space: pre; }
.dslc .numbers caption { caption-side: top; text-align: left; font-weight: bold; white-space: pre; }
.dslc .numbers tr { border-bottom: 1px solid var(--rule); }
.dslc .numbers tr > :first-child { text-align: left; padding-left: 0; }
.dslc .numbers tbody th { font-weight: normal; }
.dslc .equations { margin-left: 1em; }
.dslc .equations tr { background: none !important; }
.dslc .equations td { padding: .1em 0; vertical-align: baseline; text-align: left; border: none; }
.dslc .equations td:first-child { text-align: right; }
.dslc .equations td.note { padding-left: 2.2em; min-width: 12em; }
.dslc math { font-size: 1.15em; padding: .2em 0; }
.dslc math { font-family: "Latin Modern Math", "STIX Two Math", "Cambria Math", math, serif; }
.dslc mtext.code { font: .8em ui-monospace, monospace; }
.dslc mtable.left mtd { text-align: left; text-align: -webkit-left; }
.dslc .diagram { display: block; width: 100%; font-family: system-ui, sans-serif; }
.dslc .diagram path { fill: none; stroke: #889; stroke-width: 1.4; }
.dslc .diagram .head { fill: #889; stroke: none; }
.dslc .diagram rect { fill: #2f7fc122; stroke: var(--accent); stroke-width: 1.4; }
.dslc .diagram text { fill: currentColor; text-anchor: middle; dominant-baseline: central; font-size: 12px; }
.dslc .diagram .state text { font-size: 15px; font-weight: 600; }
"""

PAGE = """
:root { color-scheme: light dark; }
body { font-family: system-ui, sans-serif; max-width: 60rem; margin: 2.5rem auto; padding: 0 1.2rem; }
h1 { margin-bottom: .2em; overflow-wrap: anywhere; }
h2 { font-size: 1.25em; margin-top: 1.8em; border-bottom: 1px solid var(--rule); }
pre { background: #8881; padding: .7em 1em; border-radius: 6px; overflow-x: auto; }
pre.command { white-space: pre-wrap; }
details, footer { margin-top: 2em; }
summary { cursor: pointer; }
@media print { tr, svg, img { break-inside: avoid; } h2, h3 { break-after: avoid; } }
"""

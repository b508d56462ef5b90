package draw

import (
	"fmt"
	"html"
	"io"

	"github.com/rivo/uniseg"
)

const (
	maxLabel  = 44 // characters
	charWidth = 7.3
	margin    = 24.0
	minWidth  = 900.0

	// These colours stand out on white and on black.
	blue, green, red, grey = "#4c8bd1", "#3fa66b", "#d9655b", "#8b98a5"
)

// Style is in every picture, and follows the reader's light or dark. A page with
// a content security policy must allow it by its hash.
const Style = `.hllmesh{font:12px ui-monospace,Menlo,Consolas,'DejaVu Sans Mono',monospace;fill:#1c2733}` +
	`.hllmesh .paper{fill:#fff}.hllmesh .faint{fill:#5b6b7b}.hllmesh .rule{stroke:#d8dee4}` +
	`.hllmesh .box{fill:#e8f1fb;stroke:#9db3c9}.hllmesh .alone{fill:#f3f5f7;stroke:#c4ced8}.hllmesh .edge{fill:none;stroke:#5b84b1;stroke-opacity:.65}` +
	`@media(prefers-color-scheme:dark){.hllmesh{fill:#dfe7ef}.hllmesh .paper{fill:#161c23}.hllmesh .faint{fill:#93a3b3}.hllmesh .rule{stroke:#2e3944}` +
	`.hllmesh .box{fill:#1e3248;stroke:#41658c}.hllmesh .alone{fill:#1f272f;stroke:#36424e}}`

// frame writes a picture whose content has a size, with a margin around it.
func frame(w io.Writer, width, height float64, content []byte) error {
	_, err := fmt.Fprintf(w, `<svg xmlns="http://www.w3.org/2000/svg" class="hllmesh" role="img" width="%.0f" height="%.0f" viewBox="0 0 %.0[1]f %.0[2]f">
<style>%[3]s</style>
<defs><marker id="tip" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="8" markerHeight="8" markerUnits="userSpaceOnUse" orient="auto"><path d="M0 0L8 4L0 8z" fill="#5b84b1"/></marker></defs>
<rect width="100%%" height="100%%" class="paper"/>
<g transform="translate(%[4]g %[4]g)">
%[5]s</g>
</svg>
`, width+2*margin, height+2*margin, Style, margin, content)
	return err
}

func markup(text string) string { return html.EscapeString(Plain(text)) }

// Shorten leaves out the middle of a long text.
func Shorten(text string) string {
	if runes := []rune(text); len(runes) > maxLabel {
		return string(runes[:maxLabel/2]) + "…" + string(runes[len(runes)-maxLabel/2+1:])
	}
	return text
}

// TextWidth returns that of a text in a picture, in pixels.
func TextWidth(text string) float64 { return charWidth * float64(uniseg.StringWidth(Plain(text))) }

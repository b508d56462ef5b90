package draw

import (
	"bytes"
	"fmt"
	"io"

	"github.com/hllmesh/hllmesh/node/api"
)

// History draws each state as a bar: what was retained and what is new above the
// line, and what was deleted below it.
func History(w io.Writer, h *api.History) error {
	const left, top, width, height = 56.0, 64.0, 820.0, 260.0
	up, down := 1.0, 0.0
	for _, s := range h.States {
		if up = max(up, s.Size.Value); s.Delta != nil {
			down = max(down, s.Deleted.Value)
		}
	}
	scale, slot := height/(up+down), width/float64(max(len(h.States), 8))
	zero := top + up*scale
	var c bytes.Buffer
	fmt.Fprintf(&c, `<text y="12" font-size="15" font-weight="bold">%s is %s</text>`+"\n", markup(h.Set), markup(string(h.Trend)))
	for i, part := range []struct{ name, colour string }{{"retained", blue}, {"new", green}, {"deleted", red}, {"first state", grey}} {
		fmt.Fprintf(&c, `<rect x="%d" y="25" width="11" height="11" rx="2" fill="%s"/><text x="%d" y="35">%s</text>`+"\n", 110*i, part.colour, 110*i+16, part.name)
	}
	for _, value := range []float64{up, up / 2, 0, -down} {
		if y := zero - value*scale; value >= 0 || down*scale > 14 {
			fmt.Fprintf(&c, `<path d="M%g %.1fh%g" class="rule"/><text x="%g" y="%.1f" text-anchor="end" class="faint">%s</text>`+"\n", left, y, width, left-8, y+4, brief(max(value, -value)))
		}
	}
	labelled := 0.0
	for i, s := range h.States {
		x := left + slot*float64(i)
		bar := func(from, size float64, colour, what string) {
			fmt.Fprintf(&c, `<rect x="%.1f" y="%.1f" width="%.1f" height="%.1f" fill="%s"><title>%s: %.0f %s</title></rect>`+"\n",
				x+0.12*slot, zero-(from+size)*scale, 0.76*slot, size*scale, colour, markup(s.Label), size, what)
		}
		if s.Delta == nil {
			bar(0, s.Size.Value, grey, "in all")
		} else {
			bar(0, s.Retained.Value, blue, "retained")
			bar(s.Retained.Value, s.New.Value, green, "new")
			bar(-s.Deleted.Value, s.Deleted.Value, red, "deleted")
		}
		if text := Shorten(s.Label); x+slot/2-TextWidth(text)/2 >= labelled && x+slot/2+TextWidth(text)/2 <= minWidth+margin {
			fmt.Fprintf(&c, `<text x="%.1f" y="%g" text-anchor="middle" class="faint">%s</text>`+"\n", x+slot/2, top+height+18, markup(text))
			labelled = x + slot/2 + TextWidth(text)/2 + 16
		}
	}
	return frame(w, minWidth, top+height+22, c.Bytes())
}

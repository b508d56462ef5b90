package draw

import (
	"bytes"
	"fmt"
	"html"
	"io"
	"strings"

	"github.com/hllmesh/hllmesh/hllset/lattice"
	"github.com/hllmesh/hllmesh/node/api"
)

// maxArrows is far past what a reader can follow.
const maxArrows = 3000

var meanings = map[lattice.Kind]string{
	lattice.Morphism:    "An arrow runs from a set to one that it covers without adding much.",
	lattice.Containment: "An arrow runs from a set to one that holds it.",
	lattice.Dependence:  "An arrow runs from a set to a larger one that holds much of it.",
	lattice.Tolerance:   "A line joins sets that are much the same.",
}

// A canvas is filled with blocks from left to right, and then downward.
type canvas struct {
	bytes.Buffer
	boxes          []box
	directed       bool
	width          float64
	x, top, bottom float64
}

// SVG draws a lattice in columns, with the smaller sets on the left.
func SVG(w io.Writer, l *api.Lattice) error {
	if len(l.Edges) > maxArrows {
		return fmt.Errorf("a picture takes at most %d edges, not %d: raise the threshold, or choose fewer sets", maxArrows, len(l.Edges))
	}
	boxes, arrows := shapes(l)
	clusters, alone := layOut(boxes, arrows, boxWidth)
	c := &canvas{boxes: boxes, directed: l.Graph != lattice.Tolerance, width: minWidth}
	for _, cl := range clusters {
		c.width = max(c.width, cl.width)
	}
	c.heading(fmt.Sprintf("The %s graph of %d sets", l.Graph, len(l.Sets)), meanings[l.Graph]+" Sets grow from left to right.")
	for _, cl := range clusters {
		c.cluster(cl)
	}
	if len(alone) > 0 {
		c.heading("Without an edge", "")
	}
	widest := 0.0
	for _, i := range alone {
		widest = max(widest, boxWidth(boxes[i]))
	}
	for _, i := range alone {
		x, y := c.room(widest, boxHeight, boxGap)
		c.box(boxes[i], x, y, widest, "alone")
	}
	return frame(w, c.width, c.bottom, c.Bytes())
}

// room returns the corner of a free place for a block.
func (c *canvas) room(width, height, gap float64) (x, y float64) {
	if c.x > 0 && c.x+width > c.width {
		c.x, c.top = 0, c.bottom
	}
	x, c.x, c.bottom = c.x, c.x+width+gap, max(c.bottom, c.top+height+gap)
	return x, c.top
}

func (c *canvas) heading(title, detail string) {
	height := 24.0
	if detail != "" {
		height = 48
	}
	_, y := c.room(c.width, height, 0)
	fmt.Fprintf(c, "<text y=\"%.0f\" font-size=\"15\" font-weight=\"bold\">%s</text>\n", y+12, html.EscapeString(title))
	if detail != "" {
		fmt.Fprintf(c, "<text y=\"%.0f\" class=\"faint\">%s</text>\n", y+32, detail)
	}
}

func (c *canvas) cluster(cl *cluster) {
	x, y := c.room(cl.width, cl.height, margin)
	fmt.Fprintf(c, "<g transform=\"translate(%.0f %.0f)\">\n", x, y)
	for _, r := range cl.routes {
		c.route(r)
	}
	for _, column := range cl.columns {
		for _, s := range column {
			if s.box >= 0 {
				c.box(c.boxes[s.box], s.x, s.y-boxHeight/2, s.width, "box")
			}
		}
	}
	c.WriteString("</g>\n")
}

func (c *canvas) route(r route) {
	type point struct{ x, y float64 }
	var points []point // where it leaves one spot and enters the next, in pairs
	for i, s := range r.spots[1:] {
		points = append(points, point{r.spots[i].x + r.spots[i].width, r.spots[i].y}, point{s.x, s.y})
	}
	if r.spots[0].box != r.from {
		for i := range len(points) / 2 {
			points[i], points[len(points)-1-i] = points[len(points)-1-i], points[i]
		}
	}
	c.WriteString(`<path d="`)
	for i, command := 0, 'M'; i < len(points); i, command = i+2, 'L' {
		from, to := points[i], points[i+1]
		fmt.Fprintf(c, "%c%.0f %.0fC%.0f %.0[3]f %.0[4]f %.0[6]f %.0[5]f %.0[6]f", command, from.x, from.y, (from.x+to.x)/2, to.x, to.y)
	}
	fmt.Fprintf(c, `" class="edge" stroke-width="%.1f"`, 0.5+r.weight)
	if c.directed {
		c.WriteString(` marker-end="url(#tip)"`)
	}
	fmt.Fprintf(c, "><title>%s to %s: %.3f</title></path>\n", markup(c.boxes[r.from].names[0]), markup(c.boxes[r.to].names[0]), r.weight)
}

func (c *canvas) box(b box, x, y, width float64, class string) {
	fmt.Fprintf(c, `<g data-set="%s"><title>%s: %.0f tokens</title><rect x="%.0f" y="%.0f" width="%.0f" height="%g" rx="4" class="%s"/>`,
		markup(b.names[0]), markup(strings.Join(b.names, " = ")), b.size, x, y, width, boxHeight, class)
	fmt.Fprintf(c, "<text x=\"%.0f\" y=\"%.0f\">%s</text><text x=\"%.0f\" y=\"%.0[2]f\" text-anchor=\"end\" class=\"faint\">%[5]s</text></g>\n",
		x+7, y+15, markup(label(b)), x+width-7, brief(b.size))
}

func label(b box) string { return Shorten(strings.Join(b.names, " = ")) }

func boxWidth(b box) float64 {
	return TextWidth(label(b)+" "+brief(b.size)) + 16
}

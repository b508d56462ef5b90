// Package draw turns results into pictures. Names stay text in every one.
package draw

import (
	"bufio"
	"fmt"
	"io"
	"math"
	"strconv"
	"strings"
	"unicode"

	"github.com/hllmesh/hllmesh/hllset/lattice"
	"github.com/hllmesh/hllmesh/node/api"
)

// A box is one set of a picture, with those that equal it.
type box struct {
	names []string
	size  float64
}

// An arrow is an edge between two boxes.
type arrow struct {
	from, to int
	weight   float64
}

func shapes(l *api.Lattice) (boxes []box, arrows []arrow) {
	groups := make(map[string][]string)
	for _, group := range l.Equal {
		for _, name := range group {
			groups[name] = group
		}
	}
	index := make(map[string]int)
	for _, set := range l.Sets {
		names := groups[set.Name]
		if names == nil {
			names = []string{set.Name}
		}
		if names[0] == set.Name {
			index[set.Name], boxes = len(boxes), append(boxes, box{names, set.Value})
		}
	}
	for _, e := range l.Edges {
		arrows = append(arrows, arrow{index[e.From], index[e.To], e.Weight})
	}
	return boxes, arrows
}

// Plain replaces the characters that XML forbids, or that would reorder a label.
func Plain(name string) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || unicode.In(r, unicode.Bidi_Control, unicode.Noncharacter_Code_Point) {
			return unicode.ReplacementChar
		}
		return r
	}, name)
}

// brief gives a size in at most four characters and a unit.
func brief(size float64) string {
	for _, unit := range []string{"", "k", "M", "G"} {
		if size < 9.95 && unit != "" {
			return strconv.FormatFloat(size, 'f', 1, 64) + unit
		} else if size < 999.5 {
			return strconv.FormatFloat(math.Round(size), 'f', 0, 64) + unit
		}
		size /= 1000
	}
	return strconv.FormatFloat(size, 'f', 1, 64) + "T"
}

// DOT writes a lattice in the language of Graphviz.
func DOT(w io.Writer, l *api.Lattice) error {
	kind, edge := "digraph", "->"
	if l.Graph == lattice.Tolerance {
		kind, edge = "graph", "--"
	}
	escape := strings.NewReplacer(`\`, `\\`, `"`, `\"`, "&", "&amp;")
	out := bufio.NewWriter(w) // keeps its first error for Flush
	fmt.Fprintf(out, "%s lattice {\n  rankdir=LR;\n  node [shape=box, style=rounded, fontname=\"sans-serif\"];\n  edge [fontname=\"sans-serif\", fontsize=10];\n", kind)
	boxes, arrows := shapes(l)
	for i, b := range boxes {
		fmt.Fprintf(out, "  s%d [label=\"%s\\n%s\"];\n", i, escape.Replace(Plain(strings.Join(b.names, " = "))), brief(b.size))
	}
	for _, a := range arrows {
		fmt.Fprintf(out, "  s%d %s s%d [label=\"%.2f\"];\n", a.from, edge, a.to, a.weight)
	}
	fmt.Fprintln(out, "}")
	return out.Flush()
}

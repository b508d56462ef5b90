package console

import (
	"cmp"
	"fmt"
	"math"
	"slices"

	"github.com/hllmesh/hllmesh/hllset"
	"github.com/hllmesh/hllmesh/hllset/lattice"
	"github.com/hllmesh/hllmesh/node/draw"
)

// The charts here are geometry. Their markup is in pages/parts.html.

// A heat is the squares of a heat map, as one path for each shade.
type heat [10][]byte

func (h *heat) add(share float64, x, y, width, height int) {
	if share > 0 {
		shade := min(int(share*float64(len(h))), len(h)-1)
		h[shade] = fmt.Appendf(h[shade], "M%d %dh%dv%dh-%[3]dz", x, y, width, height)
	}
}

// A label is a text at some distance along an axis.
type label struct {
	Text string
	At   int
}

// A bitsChart has the levels of a fingerprint from the bottom up, and its registers from left to right.
type bitsChart struct {
	Width, Height, Lit, PerSquare int
	Heat                          heat
	Levels                        []label
	// Ranks is a path through the highest lit level of the first register of each column.
	Ranks string
}

func chartBits(f *hllset.Fingerprint, columns int) (c bitsChart) {
	const width = 896
	registers, levels := 1<<f.Params().P, 8
	columns = min(columns, registers)
	c.PerSquare = registers / columns
	lit, ranks := make([][]int, f.Params().Levels), make([]int, columns)
	for z := range lit {
		lit[z] = make([]int, columns)
	}
	for cell := range f.Cells().All() {
		lit[cell.Level()][cell.Register()/c.PerSquare]++
		if levels, c.Lit = max(levels, cell.Level()+1), c.Lit+1; cell.Register()%c.PerSquare == 0 {
			ranks[cell.Register()/c.PerSquare] = cell.Level() + 1
		}
	}
	across, down := width/columns, min(width/columns, 14)+2
	c.Width, c.Height = width, down*levels
	for z, row := range lit[:levels] {
		y := c.Height - down*(z+1)
		for i, n := range row {
			c.Heat.add(float64(n)/float64(c.PerSquare), across*i, y, across-1, down-1)
		}
		if z%2 == 0 {
			c.Levels = append(c.Levels, label{fmt.Sprint(z), y + down/2 + 3})
		}
	}
	for i, rank := range ranks {
		c.Ranks += fmt.Sprintf("M%d %dh%d", across*i, c.Height-down*rank, across-1)
	}
	return c
}

// A vennChart is two circles whose areas, and that of their overlap, are true to the sizes.
type vennChart struct {
	Left, Right circle
	// Parts are only left, only right, and both.
	Parts []region
}

type circle struct{ X, Radius float64 }

func chartVenn(regions []region) *vennChart {
	const largest, middle = 130, 300
	a, b, both := regions[0].Value+regions[2].Value, regions[1].Value+regions[2].Value, regions[2].Value
	scale := largest / math.Sqrt(max(a, b, 1))
	r, s := scale*math.Sqrt(a), scale*math.Sqrt(b)
	near, far := math.Abs(r-s), r+s
	for range 40 {
		if d := (near + far) / 2; lens(r, s, d) > math.Pi*scale*scale*both {
			near = d
		} else {
			far = d
		}
	}
	left := middle - (max(r, far+s)-max(r, s-far))/2
	return &vennChart{circle{left, r}, circle{left + far, s}, regions}
}

// lens returns the area that two crossing circles share, at a distance.
func lens(r, s, d float64) float64 {
	segment := func(own, other float64) float64 {
		angle := 2 * math.Acos(min(max((d*d+own*own-other*other)/(2*d*own), -1), 1))
		return own * own * (angle - math.Sin(angle)) / 2
	}
	return segment(r, s) + segment(s, r)
}

// An upSetChart has a column for each of the largest regions, and under those a row for each set.
type upSetChart struct {
	Left, Width, Height, Omitted int
	Rows                         []label
	Columns                      []upSetColumn
}

type upSetColumn struct {
	region
	X, First, Last int
	// Top is that of the bar, and From and To are the ends of its interval.
	Top, From, To float64
	// Dots are at the rows of the region's sets.
	Dots []int
}

func chartUpSet(sets []string, regions []region) *upSetChart {
	const most, base, barHeight, across, down = 16, 200, 180, 56, 26
	regions = slices.DeleteFunc(slices.Clone(regions), func(r region) bool { return r.Value < 0.5 && !r.Counted })
	slices.SortStableFunc(regions, func(a, b region) int { return cmp.Compare(b.Value, a.Value) })
	c, tallest := &upSetChart{Omitted: max(len(regions)-most, 0), Height: base + down*len(sets) + 10}, 1.0
	for i, set := range sets {
		c.Rows, c.Left = append(c.Rows, label{set, base + down*i + 20}), max(c.Left, textWidth(set)+12)
	}
	for _, r := range regions {
		tallest = max(tallest, r.High)
	}
	y := func(size float64) float64 { return math.Round(base - barHeight*size/tallest) }
	for i, r := range regions[:len(regions)-c.Omitted] {
		column := upSetColumn{region: r, X: c.Left + across*i + across/2, Top: y(r.Value), From: y(r.Low), To: y(r.High)}
		for _, set := range r.In {
			column.Dots = append(column.Dots, c.Rows[slices.Index(sets, set)].At)
		}
		column.First, column.Last = column.Dots[0], column.Dots[len(column.Dots)-1]
		c.Columns = append(c.Columns, column)
	}
	c.Width = c.Left + across*len(c.Columns)
	return c
}

func textWidth(text string) int { return int(draw.TextWidth(draw.Shorten(text))) }

// A matrixChart shows what share of each row's set lies in each column's.
type matrixChart struct {
	Margin, Side, Whole int
	Sets                []label
	Heat                heat
	Numbers             []matrixNumber
}

type matrixNumber struct{ X, Y, Percent int }

func chartMatrix(o *lattice.Outline, order []int) *matrixChart {
	const faintest, numbered = 0.03, 24
	c, square := new(matrixChart), 13
	if len(order) <= numbered {
		square = 34
	}
	for row, i := range order {
		c.Sets, c.Margin = append(c.Sets, label{o.Sets[i].Name, square*row + square/2 + 4}), max(c.Margin, textWidth(o.Sets[i].Name)+10)
		for column, j := range order {
			if share := o.Overlap(i, j) / max(o.Sets[i].Size, 1); share >= faintest {
				if c.Heat.add(share, square*column, square*row, square-1, square-1); len(order) <= numbered {
					c.Numbers = append(c.Numbers, matrixNumber{square*column + square/2, square*row + square/2 + 4, int(math.Round(100 * share))})
				}
			}
		}
	}
	c.Side = square * len(order)
	c.Whole = c.Margin + c.Side
	return c
}

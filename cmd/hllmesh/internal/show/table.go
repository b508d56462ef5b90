package show

import (
	"encoding/csv"
	"slices"
	"strings"

	"github.com/rivo/uniseg"

	"github.com/hllmesh/hllmesh/hllset"
)

// maxPadded is the widest that a column grows. A longer cell pushes only its own row.
const maxPadded = 60

// A Table lines up rows of cells.
type Table struct {
	right []bool
	rows  [][]string
}

// NewTable returns a table of the given headings. One that starts with > is aligned right.
func NewTable(headings ...string) *Table {
	t := &Table{right: make([]bool, len(headings)), rows: [][]string{slices.Clone(headings)}}
	for i, heading := range headings {
		t.rows[0][i], t.right[i] = strings.CutPrefix(heading, ">")
	}
	return t
}

// Row adds a row, which may stop short.
func (t *Table) Row(cells ...string) {
	row := make([]string, len(cells))
	for i, cell := range cells {
		row[i] = Text(cell)
	}
	t.rows = append(t.rows, row)
}

// Count adds a row of some cells, a number of tokens and its interval.
func (t *Table) Count(e hllset.Estimate, cells ...string) {
	t.Row(append(cells, Count(e.Value), Interval(e))...)
}

// Share adds a row of some cells, a ratio and its interval.
func (t *Table) Share(e hllset.Estimate, cells ...string) {
	t.Row(append(cells, Share(e.Value), Share(e.Low)+" – "+Share(e.High))...)
}

// Print prints the table, without the last columns if they are empty throughout.
func (t *Table) Print(p *Page) {
	if p.csv {
		t.printCSV(p)
		return
	}
	widths, used := make([]int, len(t.right)), 0
	for r, row := range t.rows {
		for i, cell := range row {
			widths[i] = max(widths[i], min(uniseg.StringWidth(cell), maxPadded))
			if r > 0 && cell != "" {
				used = max(used, i+1)
			}
		}
	}
	for _, row := range t.rows {
		var line strings.Builder
		for i, cell := range row[:min(len(row), used)] {
			if padding := strings.Repeat(" ", max(widths[i]-uniseg.StringWidth(cell), 0)); t.right[i] {
				line.WriteString(padding + cell + "  ")
			} else {
				line.WriteString(cell + padding + "  ")
			}
		}
		p.Line("%s", strings.TrimRight(line.String(), " "))
	}
}

// PrintOr prints the table or, if it has no rows, a line that says so.
func (t *Table) PrintOr(p *Page, empty string) {
	if len(t.rows) == 1 && !p.csv {
		p.Line("%s", empty)
		return
	}
	t.Print(p)
}

// PrintBelow prints the table after an empty line, if it has rows.
func (t *Table) PrintBelow(p *Page) {
	if len(t.rows) > 1 {
		p.Line("")
		t.Print(p)
	}
}

// printCSV gives numbers without their commas, and an interval as two columns. It
// puts an apostrophe before any text that a spreadsheet would take for a formula.
func (t *Table) printCSV(p *Page) {
	if p.printed {
		return
	}
	p.printed = true
	out := csv.NewWriter(p.w)
	defer out.Flush()
	for r, row := range t.rows {
		var record []string
		for i, cell := range append(row, make([]string, len(t.right)-len(row))...) {
			isInterval := strings.HasSuffix(t.rows[0][i], "INTERVAL")
			switch low, high, _ := strings.Cut(strings.ReplaceAll(cell, ",", ""), " – "); {
			case r == 0 && isInterval:
				record = append(record, "low", "high")
			case r == 0:
				record = append(record, strings.ToLower(cell))
			case isInterval:
				record = append(record, low, high)
			case t.right[i]:
				record = append(record, low)
			case strings.IndexAny(strings.TrimSpace(cell), "=+-@＝＋－＠") == 0:
				record = append(record, "'"+cell)
			default:
				record = append(record, cell)
			}
		}
		_ = out.Write(record) // the page keeps its first error
	}
}

package tokens

import (
	"bufio"
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
)

// A table is a delimited text whose first row names its columns.
type table struct {
	rows   *csv.Reader
	guard  *rowGuard
	header []string
}

func readTable(in *bufio.Reader, stem, extension string, opts Options, sink Sink) (Summary, error) {
	summary := Summary{Format: "table"}
	t, err := openTable(in, extension)
	if errors.Is(err, io.EOF) {
		return summary, emptyTable(stem, opts, sink)
	} else if err != nil {
		return summary, err
	}
	sources, by, err := t.plan(stem, opts)
	if err != nil {
		return summary, err
	}
	if by < 0 {
		for _, s := range sources {
			if err := sink(s.set, nil); err != nil {
				return summary, err
			}
		}
	}
	var value []byte
	batch := make([][]byte, 1)
	for {
		row, line, err := t.next()
		if errors.Is(err, io.EOF) {
			return summary, nil
		} else if err != nil {
			return summary, err
		}
		summary.Rows++
		for _, s := range sources {
			value = append(value[:0], row[s.column]...)
			if batch[0], err = Normalize(value); err != nil {
				return summary, notText(line)
			}
			if len(batch[0]) == 0 {
				continue
			}
			if by >= 0 {
				if s.set, err = t.setOf(row, by, line); err != nil {
					return summary, err
				}
			}
			summary.Tokens++
			if err := sink(s.set, batch); err != nil {
				return summary, fmt.Errorf("line %d: %w", line, err)
			}
		}
	}
}

// emptyTable makes the empty set of a file without even a header, if the options name one.
func emptyTable(stem string, opts Options, sink Sink) error {
	if opts.By != "" {
		return nil
	}
	set, err := opts.setName(stem)
	if err != nil {
		return err
	}
	return sink(set, nil)
}

func openTable(in *bufio.Reader, extension string) (*table, error) {
	head, _ := in.Peek(bufferSize) // a failure comes again when the rows are read
	t := &table{guard: &rowGuard{r: in, crOnly: !bytes.Contains(head, []byte("\n"))}}
	t.rows = csv.NewReader(t.guard)
	t.rows.Comma, t.rows.ReuseRecord, t.rows.FieldsPerRecord = delimiter(head, extension), true, -1
	t.rows.LazyQuotes = t.rows.Comma == '\t' // tab-separated files seldom quote
	header, line, err := t.next()
	if err != nil {
		return nil, err
	}
	if len(header) > MaxColumns {
		return nil, fmt.Errorf("the table has %d columns, and at most %d are read", len(header), MaxColumns)
	}
	for _, name := range header {
		clean, err := Normalize([]byte(name))
		if err != nil {
			return nil, notText(line)
		}
		t.header = append(t.header, string(clean))
	}
	return t, nil
}

// delimiter returns the separator that stands most often in the header, outside quotes.
func delimiter(head []byte, extension string) rune {
	if extension == ".tsv" {
		return '\t'
	}
	var counts [256]int
	quoted := false
	for _, b := range bytes.TrimLeft(head, "\r\n ") {
		if quoted = quoted != (b == '"'); !quoted {
			if b == '\n' || b == '\r' {
				break
			}
			counts[b]++
		}
	}
	return slices.MaxFunc([]rune(",;\t|"), func(a, b rune) int { return counts[a] - counts[b] })
}

// next returns the next row that is not blank, and the line on which it starts.
func (t *table) next() (row []string, line int64, err error) {
	for {
		t.guard.rowStart = t.rows.InputOffset()
		row, err := t.rows.Read()
		if parse, ok := errors.AsType[*csv.ParseError](err); ok {
			return nil, 0, fmt.Errorf("line %d is malformed: %w", parse.StartLine, parse.Err)
		} else if err != nil {
			return nil, 0, err
		}
		if !slices.ContainsFunc(row, func(cell string) bool { return strings.TrimSpace(cell) != "" }) {
			continue
		}
		line, _ := t.rows.FieldPos(0)
		if t.header != nil && len(row) != len(t.header) {
			return nil, 0, fmt.Errorf("line %d has %d fields, and the header has %d", line, len(row), len(t.header))
		}
		return row, int64(line), nil
	}
}

// A source is a column of tokens, and their set unless a --by column names it.
type source struct {
	column int
	set    string
}

// plan decides which columns are read. The column that names the sets is by, or -1.
func (t *table) plan(stem string, opts Options) (sources []source, by int, err error) {
	by, column := -1, 0
	if opts.By != "" {
		if by, err = t.find(opts.By); err != nil {
			return nil, 0, err
		}
	}
	switch {
	case opts.Column != "":
		if column, err = t.find(opts.Column); err != nil {
			return nil, 0, err
		}
	case by >= 0 && len(t.header) == 2:
		column = 1 - by
	case by >= 0 || len(t.header) > 1 && (opts.Set != "" || opts.OneColumn):
		return nil, 0, fmt.Errorf("say with --column which column holds the tokens: %s", t.columns())
	case opts.Set == "":
		sources, err = t.everyColumn()
		return sources, by, err
	}
	set := ""
	if by < 0 {
		set, err = opts.setName(stem)
	}
	return []source{{column, set}}, by, err
}

func (t *table) everyColumn() ([]source, error) {
	sources, seen := make([]source, len(t.header)), make(map[string]bool)
	for i, name := range t.header {
		if name == "" || seen[name] {
			return nil, fmt.Errorf("column %d has no name of its own to give its set: choose a column with --column", i+1)
		}
		sources[i], seen[name] = source{i, name}, true
	}
	return sources, nil
}

// find returns the column of a name, in another case if need be, or else of a number from 1.
func (t *table) find(name string) (int, error) {
	for _, equal := range []func(a, b string) bool{func(a, b string) bool { return a == b }, strings.EqualFold} {
		matches := func(column string) bool { return equal(column, strings.TrimSpace(name)) }
		if at := slices.IndexFunc(t.header, matches); at >= 0 {
			if slices.ContainsFunc(t.header[at+1:], matches) {
				return 0, fmt.Errorf("two columns are named %q", name)
			}
			return at, nil
		}
	}
	if position, err := strconv.Atoi(name); err == nil && position >= 1 && position <= len(t.header) {
		return position - 1, nil
	}
	return 0, fmt.Errorf("there is no column %q: the columns are %s", name, t.columns())
}

func (t *table) columns() string {
	const most = 30
	quoted := make([]string, min(len(t.header), most))
	for i := range quoted {
		quoted[i] = fmt.Sprintf("%.60q", t.header[i])
	}
	if len(t.header) > most {
		quoted = append(quoted, fmt.Sprintf("and %d more", len(t.header)-most))
	}
	return strings.Join(quoted, ", ")
}

func (t *table) setOf(row []string, by int, line int64) (string, error) {
	name, err := Normalize([]byte(row[by]))
	if err != nil {
		return "", notText(line)
	}
	if len(name) == 0 {
		return "", fmt.Errorf("line %d has a token, but nothing in column %q to name its set", line, t.header[by])
	}
	return string(name), nil
}

// A rowGuard stops a row that does not end, as after a stray quote, before it
// fills the memory. It also turns CR into LF in a file whose lines end in CR alone.
type rowGuard struct {
	r              io.Reader
	read, rowStart int64
	crOnly         bool
}

func (g *rowGuard) Read(p []byte) (int, error) {
	if g.read-g.rowStart > MaxLine {
		return 0, fmt.Errorf("the row at byte %d is longer than %d bytes: is a quote left open?", g.rowStart, MaxLine)
	}
	n, err := g.r.Read(p)
	g.read += int64(n)
	for i := 0; g.crOnly && i < n; i++ {
		if p[i] == '\r' {
			p[i] = '\n'
		}
	}
	return n, err
}

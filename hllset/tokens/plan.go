package tokens

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
)

const (
	maxKeyColumns = 32
	// keySeparator, ASCII's own for the purpose, joins the columns of a key.
	keySeparator = 0x1f
	// maxCombinations bounds the tokens of one row whose cells are lists.
	maxCombinations = 1_000_000
	// maxAhead allows for zones and clocks. One mistyped year would push all other rows out of a window.
	maxAhead = 48 * time.Hour
)

// A plan says which columns of a row give tokens, their set and their time.
type plan struct {
	*reading
	names []string
	// With a key, its columns give one token. Otherwise each column with a set in each gives its own.
	key      []int
	each     []*pending
	by, time int // or -1
	only     *pending
	// used lists every column that is read.
	used []int

	lastSet  *pending
	lastTime string
	then     time.Time
	latest   time.Time
	arena    []byte
}

func (r *reading) planFor(names []string) (p *plan, err error) {
	p = &plan{reading: r, names: names, then: r.when, latest: time.Now().Add(maxAhead)}
	if p.by, err = p.find(r.By); err != nil {
		return nil, err
	} else if p.time, err = p.find(r.TimeColumn); err != nil {
		return nil, err
	}
	if p.key, err = p.findKey(); err != nil {
		return nil, err
	}
	if len(p.key) == 0 {
		err = p.everyColumn()
	} else if p.used = slices.Clone(p.key); p.by < 0 {
		p.only, err = r.onlySet()
	}
	for _, column := range p.key {
		r.summary.Columns = append(r.summary.Columns, names[column])
	}
	p.used = slices.DeleteFunc(append(p.used, p.by, p.time), func(column int) bool { return column < 0 })
	p.used = slices.Compact(slices.Sorted(slices.Values(p.used)))
	return p, err
}

// findKey returns the columns of the tokens, or none if each column is a set.
func (p *plan) findKey() (key []int, err error) {
	for _, given := range p.Columns {
		parts := []string{given}
		if _, err := p.find(given); err != nil {
			parts = strings.Split(given, ",")
		}
		for _, name := range parts {
			column, err := p.find(name)
			if err != nil || column < 0 {
				return nil, cmp.Or(err, p.noColumn(name))
			}
			key = append(key, column)
		}
	}
	if key != nil || p.by < 0 && p.Set == "" {
		return key, nil
	}
	for column, name := range p.names {
		if column != p.by && column != p.time && name != "" {
			key = append(key, column)
		}
	}
	if len(key) != 1 {
		return nil, fmt.Errorf("say with --column which column holds the tokens: %s", listNames(p.names))
	}
	return key, nil
}

func (p *plan) everyColumn() (err error) {
	p.each = make([]*pending, len(p.names))
	for column, name := range p.names {
		switch {
		case column == p.time:
		case name == "":
			p.detail("column %d has no name, and is left out", column+1)
		case p.sets[name] != nil:
			return fmt.Errorf("two columns are named %q: choose one with --column and its number", name)
		default:
			if p.each[column], err = p.set([]byte(name)); err != nil {
				return err
			}
			p.used = append(p.used, column)
		}
	}
	return nil
}

// find returns the column of a name, in another case if need be, or else of a number from 1.
func (p *plan) find(name string) (int, error) {
	if name == "" {
		return -1, nil
	}
	for _, equal := range []func(a, b string) bool{func(a, b string) bool { return a == b }, sameName} {
		matches := func(column string) bool { return equal(column, name) }
		if at := slices.IndexFunc(p.names, matches); at >= 0 && slices.ContainsFunc(p.names[at+1:], matches) {
			return -1, fmt.Errorf("two columns are named %q: give the number of the one that is meant", name)
		} else if at >= 0 {
			return at, nil
		}
	}
	if position, err := strconv.Atoi(name); err == nil && position >= 1 && position <= len(p.names) {
		return position - 1, nil
	}
	return -1, p.noColumn(name)
}

func (p *plan) noColumn(name string) error {
	return fmt.Errorf("there is no column %q: the columns are %s", name, listNames(p.names))
}

func listNames(names []string) string {
	const most = 30
	var quoted []string
	for _, name := range names[:min(len(names), most)] {
		quoted = append(quoted, fmt.Sprintf("%.60q", name))
	}
	if len(names) > most {
		quoted = append(quoted, fmt.Sprintf("and %d more", len(names)-most))
	}
	return strings.Join(quoted, ", ")
}

func isPlain(marked uint64, column int) bool { return marked>>min(column, 63)&1 == 0 }

// row takes one row of single values, all of them or none.
func (p *plan) row(cells [][]byte, marked uint64) (err error) {
	for i := 0; marked != 0 && i < len(p.used); i++ {
		if column := p.used[i]; !isPlain(marked, column) {
			if cells[column], err = p.text.decode(cells[column]); err != nil {
				return err
			}
		}
	}
	if err = p.take(cells, marked); err == nil {
		p.summary.Rows++
	}
	return err
}

func (p *plan) take(cells [][]byte, marked uint64) error {
	if p.key == nil {
		for column, set := range p.each {
			if set != nil && len(cells[column]) > 0 {
				if err := p.give(set, cells, cells[column], isPlain(marked, column)); err != nil {
					return err
				}
			}
		}
		return nil
	}
	value, plain, set := cells[p.key[0]], isPlain(marked, p.key[0]), p.only
	if len(p.key) > 1 {
		value, plain = p.join(cells), false
	}
	if set == nil {
		name := cells[p.by]
		if !isPlain(marked, p.by) {
			name, _ = Text.Token(name) // which is text by now
		}
		if len(name) == 0 && len(trim(value)) == 0 {
			return nil
		} else if len(name) == 0 {
			return badRow("has a token, but nothing in column %q to name its set", p.names[p.by])
		}
		if set = p.lastSet; set == nil || set.Set != string(name) {
			var err error
			if set, err = p.set(name); err != nil {
				return err
			}
			p.lastSet = set
		}
	}
	return p.give(set, cells, value, plain)
}

// give passes on one value, with the time of its row.
func (p *plan) give(set *pending, cells [][]byte, value []byte, plain bool) error {
	if p.time >= 0 && len(trim(value)) > 0 {
		if text := trim(cells[p.time]); string(text) != p.lastTime || len(text) == 0 {
			then, err := ParseTime(string(text), p.DateOrder)
			if err != nil {
				return timeError(p.names[p.time], err)
			} else if then.After(p.latest) {
				return badRow("has a time in column %q that lies in the future, on %s", p.names[p.time], then.Format(time.DateOnly))
			}
			p.then, p.lastTime = then, string(text)
		}
		if !set.Time.Equal(p.then) {
			if err := p.send(set); err != nil {
				return err
			}
			set.Time = p.then
		}
	}
	if p.prose != nil {
		p.prose.restart()
	}
	return p.put(set, value, plain)
}

// join returns the key of several columns, which is empty if they all are.
func (p *plan) join(cells [][]byte) []byte {
	if cap(p.arena)-len(p.arena) < 256 {
		p.arena = make([]byte, 0, 64<<10) // the old one lasts while values are in it
	}
	start := len(p.arena)
	for _, column := range p.key {
		p.arena = append(append(p.arena, trim(cells[column])...), keySeparator)
	}
	if len(p.arena)-start == len(p.key) {
		return nil
	}
	return p.arena[start : len(p.arena)-1]
}

// lists takes a row in which each cell is a list of texts, as every combination of them.
func (p *plan) lists(lists [][][]byte) error {
	cells, together := make([][]byte, len(lists)), p.used
	combinations := 0
	var combine func(columns []int) error
	combine = func(columns []int) error {
		if len(columns) == 0 {
			if combinations++; combinations > maxCombinations {
				return fmt.Errorf("the lists of one row make more than %d combinations", maxCombinations)
			}
			return p.take(cells, ^uint64(0))
		}
		for i := range max(len(lists[columns[0]]), 1) {
			if cells[columns[0]] = nil; i < len(lists[columns[0]]) {
				cells[columns[0]] = slices.Clone(lists[columns[0]][i]) // since a sink may overwrite it
			}
			if err := combine(columns[1:]); err != nil {
				return err
			}
		}
		cells[columns[0]] = nil
		return nil
	}
	if p.key != nil {
		return combine(together)
	}
	for column, set := range p.each {
		if together = []int{column}; p.time >= 0 {
			together = []int{p.time, column}
		}
		if set != nil {
			if err := combine(together); err != nil {
				return err
			}
		}
	}
	return nil
}

package tokens

import (
	"bufio"
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding"
	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/transform"
)

const (
	maxDepth = 64
	// maxRecord is the most bytes of JSON that have to be held at once.
	maxRecord = 16 << 20
)

// A walker visits each value of a JSON text by its dotted path. Arrays are passed
// through, so all their elements have one path.
type walker struct {
	*reading
	decoder *json.Decoder
	// plan is nil where each path is a set. Its columns are the paths that the user has named.
	plan *plan
	// A record is an object at the path that all those columns lie under. Its values go together.
	record string
	lists  [][][]byte
	paths  []string
	// columns has an entry for each path that was seen: its column in the plan, or -1.
	columns map[string]int
	// settled is called when nothing that was read so far needs to be held.
	settled func()
}

func readJSON(r *reading, src *source) (err error) {
	w := &walker{reading: r, columns: make(map[string]int), settled: func() {}}
	if err := w.prepare(); err != nil {
		return err
	}
	_, first, _ := scanLine(bytes.TrimSpace(src.head()), true)
	isArray := bytes.HasPrefix(first, []byte("[")) && !json.Valid(first) // of many lines, whatever the file's name
	if (r.extension == ".jsonl" || r.extension == ".ndjson") && !isArray || r.SkipBad && bytes.HasPrefix(first, []byte("{")) && json.Valid(first) {
		err = w.lines(src)
	} else {
		err = w.document(src)
	}
	if err != nil {
		return err
	}
	if len(r.sets) == 0 && r.By == "" {
		_, err = r.onlySet()
	}
	for column := 0; w.plan != nil && len(w.paths) > 0 && column < len(w.plan.names); column++ {
		if !slices.ContainsFunc(w.paths, func(path string) bool { return w.columns[path] == column }) {
			return fmt.Errorf("there is no field %q: the fields are %s", w.plan.names[column], listNames(w.paths))
		}
	}
	return err
}

func (w *walker) prepare() (err error) {
	if len(w.Columns) == 0 {
		if w.By != "" || w.TimeColumn != "" {
			return errors.New("say with --column which field holds the tokens")
		}
		return nil
	}
	var names []string
	for _, name := range append(strings.Split(strings.Join(w.Columns, ","), ","), w.By, w.TimeColumn) {
		if name != "" && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	for w.record = names[0]; w.record != ""; {
		w.record = w.record[:max(strings.LastIndexByte(w.record, '.'), 0)]
		if !slices.ContainsFunc(names, func(name string) bool { return !strings.HasPrefix(name, w.record+".") }) {
			break
		}
	}
	w.lists = make([][][]byte, len(names))
	w.plan, err = w.planFor(names)
	return err
}

// lines reads one value a line, so that a bad one can be passed over.
func (w *walker) lines(src io.Reader) error {
	in := bufio.NewScanner(src)
	in.Buffer(nil, maxRecord)
	in.Split(scanLine)
	var line int64
	for in.Scan() {
		line++
		text, err := w.text.decode(in.Bytes())
		if text = trim(text); err == nil && len(text) > 0 {
			if err = badRow("is not JSON"); json.Valid(text) {
				err = w.values(bytes.NewReader(text))
			}
		}
		if err = w.at("line", line, err); err != nil {
			return err
		}
	}
	if errors.Is(in.Err(), bufio.ErrTooLong) {
		return fmt.Errorf("line %d is longer than %d MiB", line+1, maxRecord>>20)
	}
	return in.Err()
}

// scanLine is [bufio.ScanLines] for lines that may also end in a CR alone.
func scanLine(data []byte, atEOF bool) (advance int, line []byte, err error) {
	// A last CR waits, since an LF may follow it.
	if at := bytes.IndexAny(data, "\r\n"); at >= 0 && at+1 < len(data) && data[at] == '\r' && data[at+1] != '\n' {
		return at + 1, data[:at], nil
	}
	return bufio.ScanLines(data, atEOF)
}

// document streams any JSON. The decoder would turn each stray byte into one same character.
func (w *walker) document(src *source) error {
	head := src.head()
	convert := encoding.UTF8Validator
	if whole := head[:bytes.LastIndexByte(head, '"')+1]; !utf8.Valid(whole) {
		if _, err := w.text.decode(whole); err != nil {
			return fmt.Errorf("the JSON: %s", err.Error())
		}
		convert = charmap.Windows1252.NewDecoder()
	}
	in := &recordGuard{r: transform.NewReader(src, convert)}
	w.settled = func() { in.held = 0 }
	err := w.values(in)
	_, malformed := errors.AsType[*json.SyntaxError](err)
	_, ofRow := errors.AsType[rowError](err)
	switch {
	case errors.Is(err, encoding.ErrInvalidUTF8):
		return fmt.Errorf("line %d is not UTF-8: name the file's --encoding", in.lines+1)
	case errors.Is(err, io.ErrUnexpectedEOF):
		return fmt.Errorf("the JSON is cut short, at line %d", in.lines+1)
	case !malformed && !ofRow:
		return err
	}
	ahead, _ := io.ReadAll(w.decoder.Buffered())
	line := in.lines + 1 - int64(bytes.Count(bytes.TrimLeft(ahead, " \t\r\n"), []byte("\n")))
	if malformed {
		return fmt.Errorf("line %d is not JSON: %w", line, err)
	}
	return fmt.Errorf("the record up to line %d %s", line, err.Error())
}

// A recordGuard counts lines, and stops a value that does not end before it fills the memory.
type recordGuard struct {
	r           io.Reader
	held, lines int64
}

func (g *recordGuard) Read(p []byte) (int, error) {
	if g.held > maxRecord {
		return 0, fmt.Errorf("the record up to line %d is longer than %d MiB", g.lines+1, maxRecord>>20)
	}
	n, err := g.r.Read(p)
	g.held, g.lines = g.held+int64(n), g.lines+int64(bytes.Count(p[:n], []byte("\n")))
	return n, err
}

func (w *walker) values(in io.Reader) error {
	w.decoder = json.NewDecoder(in)
	w.decoder.UseNumber()
	for w.decoder.More() {
		if err := w.value("", 0); errors.Is(err, io.EOF) {
			return io.ErrUnexpectedEOF
		} else if err != nil {
			return err
		}
	}
	if _, err := w.decoder.Token(); !errors.Is(err, io.EOF) {
		return err
	}
	return nil
}

func (w *walker) value(path string, depth int) error {
	token, err := w.decoder.Token()
	switch v := token.(type) {
	case json.Delim:
		if depth == maxDepth {
			return fmt.Errorf("the JSON nests more than %d deep", maxDepth)
		}
		return w.container(path, depth+1, v == '{')
	case string:
		return w.leaf(path, []byte(v))
	case json.Number:
		return w.leaf(path, spellNumber(string(v)))
	case bool:
		return w.leaf(path, strconv.AppendBool(nil, v))
	}
	if err != nil {
		return err
	}
	return w.leaf(path, nil)
}

func (w *walker) container(path string, depth int, isObject bool) error {
	if !isObject && !w.decoder.More() && path != "" {
		if err := w.leaf(path, nil); err != nil { // so that the field is known to exist
			return err
		}
	}
	for w.decoder.More() {
		inner := path
		if isObject {
			token, err := w.decoder.Token()
			if err != nil {
				return err
			}
			key, _ := token.(string) // as the decoder makes sure
			inner = strings.TrimPrefix(path+"."+key, ".")
		}
		if err := w.value(inner, depth); err != nil {
			return err
		}
	}
	if _, err := w.decoder.Token(); err != nil || !isObject || path != "" && !sameName(path, w.record) {
		return err
	}
	return w.endRecord(sameName(path, w.record))
}

// endRecord also ends each outermost object, in case the record's path is part of a key with a dot in it.
func (w *walker) endRecord(counts bool) (err error) {
	if w.settled(); counts {
		w.summary.Rows++
	}
	if w.plan != nil {
		err = w.plan.lists(w.lists)
		clear(w.lists)
	}
	if err != nil && w.SkipBad {
		err = w.at("record", w.summary.Rows, err)
	}
	if err == nil && w.summary.Rows%batchSize == 0 {
		err = w.flush()
	}
	return err
}

func (w *walker) leaf(path string, value []byte) error {
	if len(value) > MaxLine {
		return fmt.Errorf("a value of field %.60q is longer than %d bytes", path, MaxLine)
	}
	column, seen := w.columns[path]
	if !seen {
		if column = -1; w.plan != nil {
			column = slices.IndexFunc(w.plan.names, func(name string) bool { return sameName(cleanName([]byte(path)), name) })
		}
		if len(w.paths) < MaxColumns || column >= 0 {
			w.columns[path], w.paths = column, append(w.paths, path)
		} else if w.plan == nil {
			return fmt.Errorf("the JSON has more than %d fields: choose one with --column", MaxColumns)
		}
	}
	if w.plan != nil && len(w.lists) > 1 {
		if column >= 0 {
			w.lists[column] = append(w.lists[column], value)
		}
		return nil
	}
	if w.settled(); path == "" {
		w.summary.Rows++
	}
	set, err := w.setOf(path, column)
	if err != nil || set == nil {
		return err
	} else if w.prose != nil {
		w.prose.restart()
	}
	return w.put(set, value, false)
}

// setOf returns the set that takes a field's values alone, if any does.
func (w *walker) setOf(path string, column int) (*pending, error) {
	switch {
	case w.plan != nil && column < 0:
		return nil, nil
	case w.plan != nil && w.plan.only == nil:
		return nil, errors.New("--column and --by name the same field")
	case w.Set != "" && len(w.paths) > 1 && w.plan == nil:
		return nil, fmt.Errorf("say with --column which field holds the tokens: %s", listNames(w.paths))
	case w.plan != nil || w.Set != "" || path == "":
		return w.onlySet()
	}
	return w.set([]byte(cleanName([]byte(path))))
}

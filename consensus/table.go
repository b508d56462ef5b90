package consensus

import (
	"bytes"
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/vmihailenco/msgpack/v5"
)

// A Record is one row of the catalog as it is stored. Its Key is the kind of its table,
// a slash, and the row's key. Its Value is the row in msgpack, or nil to remove it.
type Record struct {
	Key   string `msgpack:"key"`
	Value []byte `msgpack:"value"`
}

// A table holds the rows of one kind, and notes which have changed. A row is replaced whole and
// never modified, nor is anything that it points to, so readers and Raft's snapshots may keep it.
type table[T any] struct {
	kind string
	rows map[string]T
	// dirty has the records that are still to be stored, by their keys in rows.
	dirty  map[string]Record
	totals *totals
	// changed, if set, keeps an index in step. Before is nil for a new row, and after for a removal.
	changed func(before, after *T)
}

func newTable[T any](kind string, totals *totals) *table[T] {
	return &table[T]{kind: kind, rows: make(map[string]T), dirty: make(map[string]Record), totals: totals}
}

func (t *table[T]) get(key string) (T, bool) {
	row, found := t.rows[key]
	return row, found
}

func (t *table[T]) has(key string) bool {
	_, found := t.rows[key]
	return found
}

// singleRow is the key in a table that has just one row: the site's, the membership's and the level's.
const singleRow = "this"

// single returns the one row of such a table, or the zero value.
func (t *table[T]) single() T { return t.rows[singleRow] }

func (t *table[T]) putSingle(row T) { t.put(singleRow, row) }

func (t *table[T]) put(key string, row T) { t.replace(key, &row) }

func (t *table[T]) remove(key string) { t.replace(key, nil) }

// replace is the one place where rows change. It keeps the totals, the dirty records and the indexes in step.
func (t *table[T]) replace(key string, row *T) {
	var before *T
	if old, found := t.rows[key]; found {
		before = &old
		t.totals.subtract(t.record(key, before))
	}

	record := t.record(key, row)
	t.dirty[key] = record
	if row == nil {
		delete(t.rows, key)
	} else {
		t.rows[key] = *row
		t.totals.add(record)
	}

	if t.changed != nil {
		t.changed(before, row)
	}
}

// record returns a row as it is stored. For nil it returns the row's removal.
func (t *table[T]) record(key string, row *T) Record {
	if row == nil {
		return Record{Key: t.kind + "/" + key}
	}
	return Record{Key: t.kind + "/" + key, Value: mustEncode(row)}
}

// sorted returns the rows in the order of their keys. A handler must use it wherever
// the order matters, since that of a map differs from node to node.
func (t *table[T]) sorted() []T {
	rows := make([]T, 0, len(t.rows))
	for _, key := range slices.Sorted(maps.Keys(t.rows)) {
		rows = append(rows, t.rows[key])
	}
	return rows
}

// storedTable is what storage and snapshots need of a table of any kind.
type storedTable interface {
	name() string
	// load adds a row that is on disk already.
	load(key string, value []byte) error
	// flush appends the records that changed since it was last called.
	flush(records []Record) []Record
	// capture returns the records as they are now. They are encoded as they are visited, which needs no lock.
	capture() iter.Seq[Record]
}

func (t *table[T]) name() string { return t.kind }

func (t *table[T]) load(key string, value []byte) error {
	var row T
	if err := msgpack.Unmarshal(value, &row); err != nil {
		return fmt.Errorf("decode a catalog record of kind %s: %w", t.kind, err)
	}
	t.put(key, row)
	delete(t.dirty, key)
	return nil
}

func (t *table[T]) flush(records []Record) []Record {
	if len(t.dirty) == 0 {
		return records
	}
	for _, key := range slices.Sorted(maps.Keys(t.dirty)) {
		records = append(records, t.dirty[key])
	}
	t.dirty = make(map[string]Record) // To clear the map would keep the memory of the largest change.
	return records
}

func (t *table[T]) capture() iter.Seq[Record] {
	rows := maps.Clone(t.rows)
	return func(yield func(Record) bool) {
		for _, key := range slices.Sorted(maps.Keys(rows)) {
			if !yield(t.record(key, new(rows[key]))) {
				return
			}
		}
	}
}

// withoutErrors returns a list of records in the form of those that are read from a file.
func withoutErrors(records []Record) iter.Seq2[Record, error] {
	return func(yield func(Record, error) bool) {
		for _, record := range records {
			if !yield(record, nil) {
				return
			}
		}
	}
}

// mustEncode encodes one of this package's own types, which cannot fail.
func mustEncode[T any](value *T) []byte {
	var out bytes.Buffer
	if err := msgpack.NewEncoder(&out).Encode(value); err != nil {
		panic(err)
	}
	return out.Bytes()
}

// lastN returns the last n items of a list, or all if there are fewer.
func lastN[T any](list []T, n int) []T { return list[max(len(list)-n, 0):] }

// appendRecent returns a new list with an item appended, and without the oldest if there are more than limit.
func appendRecent[T any](list []T, item T, limit int) []T {
	return append(slices.Clone(lastN(list, limit-1)), item)
}

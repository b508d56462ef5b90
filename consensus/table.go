package consensus

import (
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
	rows tree[keyedRow[T]]

	// The rest is for changes, and so is missing from a frozen table.

	// dirty has the records that are still to be stored, by their keys in rows.
	dirty  map[string]Record
	totals *totals
	// changed, if set, keeps an index in step. Before is nil for a new row, and after for a removal.
	changed func(before, after *T)
	// lastFrozen is nil if the table has changed since it was frozen.
	lastFrozen *table[T]
}

type keyedRow[T any] struct {
	key string
	row *T
	sum recordSum
}

func newTable[T any](kind string, totals *totals) *table[T] {
	byKey := func(a, b keyedRow[T]) bool { return a.key < b.key }
	return &table[T]{kind: kind, rows: newTree(byKey), dirty: make(map[string]Record), totals: totals}
}

// frozen returns a copy that later changes leave as it is.
func (t *table[T]) frozen() *table[T] {
	if t.lastFrozen == nil {
		t.lastFrozen = &table[T]{kind: t.kind, rows: t.rows.clone()}
	}
	return t.lastFrozen
}

func (t *table[T]) get(key string) (row T, found bool) {
	item, found := t.rows.Get(keyedRow[T]{key: key})
	if !found {
		return row, false
	}
	return *item.row, true
}

// row returns the row of a key, or the zero value.
func (t *table[T]) row(key string) T {
	row, _ := t.get(key)
	return row
}

func (t *table[T]) has(key string) bool { return t.rows.Has(keyedRow[T]{key: key}) }

func (t *table[T]) len() int { return t.rows.Len() }

// all returns the keys in order, with their rows. To change the table meanwhile, go through a frozen copy.
func (t *table[T]) all() iter.Seq2[string, T] {
	return func(yield func(string, T) bool) {
		t.rows.Ascend(func(item keyedRow[T]) bool { return yield(item.key, *item.row) })
	}
}

// singleRow is the key in a table that has just one row: the site's, the membership's and the level's.
const singleRow = "this"

// single returns the one row of such a table, or the zero value.
// Every request asks for some of these, and this way compares no keys.
func (t *table[T]) single() (row T) {
	item, found := t.rows.Min()
	if !found {
		return row
	}
	return *item.row
}

func (t *table[T]) putSingle(row T) { t.put(singleRow, row) }

func (t *table[T]) put(key string, row T) { t.replace(key, &row) }

func (t *table[T]) remove(key string) { t.replace(key, nil) }

// replace changes a row, and notes its record to be stored.
func (t *table[T]) replace(key string, row *T) { t.dirty[key] = t.exchange(key, row) }

// exchange is the one place where rows change. It keeps the totals and the indexes in step, and returns the row's record.
func (t *table[T]) exchange(key string, row *T) Record {
	record := t.record(key, row)
	var before keyedRow[T]
	if row == nil {
		before, _ = t.rows.Delete(keyedRow[T]{key: key})
	} else {
		sum := sumOfRecord(record.Key, record.Value)
		before, _ = t.rows.ReplaceOrInsert(keyedRow[T]{key: key, row: row, sum: sum})
		t.totals.add(sum)
	}
	if before.row != nil {
		t.totals.subtract(before.sum)
	}

	t.lastFrozen = nil
	if t.changed != nil {
		t.changed(before.row, row)
	}
	return record
}

// record returns a row as it is stored. For nil it returns the row's removal.
func (t *table[T]) record(key string, row *T) Record {
	if row == nil {
		return Record{Key: t.kind + "/" + key}
	}
	return Record{Key: t.kind + "/" + key, Value: mustEncode(row)}
}

// sorted returns the rows in the order of their keys.
func (t *table[T]) sorted() []T {
	rows := make([]T, 0, t.len())
	for _, row := range t.all() {
		rows = append(rows, row)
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
	// records encodes each row as it is visited.
	records() iter.Seq[Record]
}

func (t *table[T]) name() string { return t.kind }

func (t *table[T]) load(key string, value []byte) error {
	var row T
	if err := msgpack.Unmarshal(value, &row); err != nil {
		return fmt.Errorf("decode a catalog record of kind %s: %w", t.kind, err)
	}
	t.exchange(key, &row)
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

func (t *table[T]) records() iter.Seq[Record] {
	return func(yield func(Record) bool) {
		t.rows.Ascend(func(item keyedRow[T]) bool { return yield(t.record(item.key, item.row)) })
	}
}

// mustEncode encodes one of this package's own types, which cannot fail.
func mustEncode[T any](value *T) []byte {
	encoded, err := msgpack.Marshal(value)
	if err != nil {
		panic(err)
	}
	return encoded
}

// lastN returns the last n items of a list, or all if there are fewer.
func lastN[T any](list []T, n int) []T { return list[max(len(list)-n, 0):] }

// appendRecent returns a new list with an item appended, and without the oldest if there are more than limit.
func appendRecent[T any](list []T, item T, limit int) []T {
	return append(slices.Clone(lastN(list, limit-1)), item)
}

package consensus

import (
	"fmt"
	"iter"
	"maps"
	"slices"

	"github.com/vmihailenco/msgpack/v5"
)

// setKind is the kind of the records of sets. It is stored, and must never change.
const setKind = "set"

func setKey(name string) string { return setKind + "/" + name }

// A setTable is the [table] of sets, by name. It is a type of its own because it holds millions of rows.
type setTable struct {
	setIndexes
	// count is the number of sets, without those that are staged.
	count int

	// The rest is for changes, and so is missing from a frozen table.

	// shapes has the shapes that rows have, by their fields.
	shapes map[string]*setShape
	codec  *setCodec
	totals *totals
	// dirty has the rows that are still to be stored, by their names, and nil for a removal.
	dirty map[string]*setRow
	// outdated has rows as they were before their sets lost sketches, or were folded.
	// They wait to be announced, once the change is on disk.
	outdated []*setRow
}

func newSetTable(totals *totals) *setTable {
	return &setTable{
		setIndexes: newSetIndexes(),
		shapes:     make(map[string]*setShape),
		codec:      newSetCodec(),
		totals:     totals,
		dirty:      make(map[string]*setRow),
	}
}

// frozen returns a copy that later changes leave as it is.
func (t *setTable) frozen() *setTable { return &setTable{setIndexes: t.clone(), count: t.count} }

func (t *setTable) get(name string) (Set, bool) { return t.named(name).set() }

func (t *setTable) has(name string) bool { return t.named(name) != nil }

// all returns the sets in the order of their names. To change the table meanwhile, go through a frozen copy.
func (t *setTable) all() iter.Seq[Set] { return setsOf(t.fromName("")) }

// contains reports whether a condition holds for any set.
func (t *setTable) contains(holds func(Set) bool) bool {
	for set := range t.all() {
		if holds(set) {
			return true
		}
	}
	return false
}

func (t *setTable) put(set Set) {
	row := t.rowOf(set)
	t.add(row)
	t.dirty[row.name] = row
}

// remove removes a set that exists.
func (t *setTable) remove(name string) {
	row := t.named(name)
	t.delete(row)
	t.retire(row, nil)
	t.dirty[name] = nil
}

// rowOf returns a new row, which shares its shape with any others that are alike.
func (t *setTable) rowOf(set Set) *setRow {
	shape := newSetShape(set)
	if known, found := t.shapes[shape.fields]; found {
		return newSetRow(set, known)
	}
	t.shapes[shape.fields] = shape
	return newSetRow(set, shape)
}

// add puts a row in place of any of its name, and keeps the totals in step.
func (t *setTable) add(row *setRow) {
	t.count++
	row.shape.rows++
	t.totals.add(t.sumOf(row))
	if before := t.insert(row); before != nil {
		t.retire(before, row)
	}
}

// retire accounts for a row that has left the indexes. Successor has its name now, and may be nil.
func (t *setTable) retire(row, successor *setRow) {
	t.count--
	row.shape.rows--
	if row.shape.rows == 0 {
		delete(t.shapes, row.shape.fields)
	}
	t.totals.subtract(t.sumOf(row))
	if !row.keepsSketchesIn(successor) {
		t.outdated = append(t.outdated, row)
	}
}

func (t *setTable) sumOf(row *setRow) recordSum {
	return sumOfRecord(setKey(row.name), t.codec.encode(row))
}

// addStaged lets a set be found by its id alone. Its record is that of its stage.
func (t *setTable) addStaged(set Set) {
	t.byID.ReplaceOrInsert(numberedRow{set.ID, newSetRow(set, newSetShape(set))})
}

func (t *setTable) removeStaged(id uint64) {
	if removed, found := t.byID.Delete(numberedRow{number: id}); found {
		t.outdated = append(t.outdated, removed.row)
	}
}

func (t *setTable) name() string { return setKind }

func (t *setTable) load(key string, value []byte) error {
	row := t.codec.decodeKnown(value, t.shapes)
	if row == nil {
		var set Set
		if err := msgpack.Unmarshal(value, &set); err != nil {
			return fmt.Errorf("decode a catalog record of kind %s: %w", setKind, err)
		}
		row = t.rowOf(set)
	}
	if row.name != key {
		return fmt.Errorf("the catalog's record of set %q describes set %q", key, row.name)
	}
	t.add(row)
	return nil
}

func (t *setTable) flush(records []Record) []Record {
	if len(t.dirty) == 0 {
		return records
	}
	for _, name := range slices.Sorted(maps.Keys(t.dirty)) {
		if row := t.dirty[name]; row != nil {
			records = append(records, t.codec.record(row))
		} else {
			records = append(records, Record{Key: setKey(name)})
		}
	}
	t.forgetChanges()
	return records
}

func (t *setTable) forgetChanges() {
	t.dirty = make(map[string]*setRow) // To clear the map would keep the memory of the largest change.
}

func (t *setTable) records() iter.Seq[Record] {
	return func(yield func(Record) bool) {
		codec := newSetCodec()
		t.byName.Ascend(func(row *setRow) bool { return yield(codec.record(row)) })
	}
}

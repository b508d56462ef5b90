package consensus

import (
	"cmp"
	"iter"

	"github.com/google/btree"
	"github.com/zeebo/xxh3"
)

// setIndexes find the rows of sets. A copy takes constant time, since the trees copy a node only when it changes.
type setIndexes struct {
	// byHash is for lookups by name, which then compare numbers within the nodes, and no names elsewhere in memory.
	byHash *btree.BTreeG[numberedRow]
	// byID has staged sets too.
	byID   *btree.BTreeG[numberedRow]
	byName *btree.BTreeG[*setRow]
	// byDeadline has the sets that time will change.
	byDeadline *btree.BTreeG[*setRow]
	// evolving has the sets that can lose tokens, by their ids.
	evolving *btree.BTreeG[numberedRow]
}

// A numberedRow is a row with the number that orders it in an index. Without a row it serves to search for a number.
type numberedRow struct {
	number uint64
	row    *setRow
}

func newSetIndexes() setIndexes {
	byNumber := func(a, b numberedRow) bool { return a.number < b.number }
	return setIndexes{
		byHash:     btree.NewG(treeDegree, lessByHash),
		byID:       btree.NewG(treeDegree, byNumber),
		byName:     btree.NewG(treeDegree, func(a, b *setRow) bool { return a.name < b.name }),
		byDeadline: btree.NewG(treeDegree, lessByDeadline),
		evolving:   btree.NewG(treeDegree, byNumber),
	}
}

// hashOfName is the same at every node, since it serves as a cursor. It has
// 52 bits, since some clients of Redis keep a cursor in a floating-point number.
func hashOfName(name string) uint64 { return xxh3.HashString(name) >> 12 }

// lessByHash orders rows of the same hash by their names, after the search for that hash.
func lessByHash(a, b numberedRow) bool {
	if a.number != b.number {
		return a.number < b.number
	}
	return b.row != nil && (a.row == nil || a.row.name < b.row.name)
}

func lessByDeadline(a, b *setRow) bool {
	return cmp.Or(a.deadline().compare(b.deadline()), cmp.Compare(a.id, b.id)) < 0
}

func (x *setIndexes) clone() setIndexes {
	return setIndexes{
		byHash:     x.byHash.Clone(),
		byID:       x.byID.Clone(),
		byName:     x.byName.Clone(),
		byDeadline: x.byDeadline.Clone(),
		evolving:   x.evolving.Clone(),
	}
}

// insert adds a row, and returns the one of its name that it has replaced, or nil.
func (x *setIndexes) insert(row *setRow) *setRow {
	before, _ := x.byHash.ReplaceOrInsert(numberedRow{hashOfName(row.name), row})
	x.byName.ReplaceOrInsert(row)
	if before.row != nil && before.row.id != row.id {
		x.byID.Delete(numberedRow{number: before.row.id})
	}
	x.byID.ReplaceOrInsert(numberedRow{row.id, row})

	if before.row != nil {
		x.deleteFromPartial(before.row)
	}
	if row.deadline() != never {
		x.byDeadline.ReplaceOrInsert(row)
	}
	if row.isEvolving() {
		x.evolving.ReplaceOrInsert(numberedRow{row.id, row})
	}
	return before.row
}

func (x *setIndexes) delete(row *setRow) {
	x.byHash.Delete(numberedRow{hashOfName(row.name), row})
	x.byName.Delete(row)
	x.byID.Delete(numberedRow{number: row.id})
	x.deleteFromPartial(row)
}

// deleteFromPartial takes a row out of the indexes that have only some of the sets.
func (x *setIndexes) deleteFromPartial(row *setRow) {
	if row.deadline() != never {
		x.byDeadline.Delete(row)
	}
	if row.isEvolving() {
		x.evolving.Delete(numberedRow{number: row.id})
	}
}

// named returns the row of a name, or nil. It allocates only if another name has the same hash.
func (x *setIndexes) named(name string) *setRow {
	hash := hashOfName(name)
	var first numberedRow
	x.byHash.AscendGreaterOrEqual(numberedRow{number: hash}, func(item numberedRow) bool {
		first = item
		return false
	})
	if first.row == nil || first.number != hash {
		return nil
	}
	if first.row.name == name {
		return first.row
	}
	other, _ := x.byHash.Get(numberedRow{hash, &setRow{name: name}})
	return other.row
}

// withID returns the row of an id, or nil.
func (x *setIndexes) withID(id uint64) *setRow {
	item, _ := x.byID.Get(numberedRow{number: id})
	return item.row
}

// fromName returns the rows in the order of their names, from a name on.
func (x *setIndexes) fromName(name string) iter.Seq[*setRow] {
	return func(yield func(*setRow) bool) { x.byName.AscendGreaterOrEqual(&setRow{name: name}, yield) }
}

// setsOf returns the sets of some rows.
func setsOf(rows iter.Seq[*setRow]) iter.Seq[Set] {
	return func(yield func(Set) bool) {
		for row := range rows {
			set, _ := row.set()
			if !yield(set) {
				return
			}
		}
	}
}

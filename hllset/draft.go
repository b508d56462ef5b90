package hllset

import (
	"math/bits"
	"slices"

	"github.com/hllmesh/hllmesh/hllset/internal/kernel"
)

// A levelSet has a bit for each level.
type levelSet uint32

func levelsBelow(level int) levelSet { return levelSet(uint64(1)<<level - 1) }

func (s levelSet) has(level int) bool { return s>>level&1 != 0 }
func (s levelSet) len() int           { return bits.OnesCount32(uint32(s)) }
func (s *levelSet) add(level int)     { *s |= 1 << level }
func (s *levelSet) remove(level int)  { *s &^= 1 << level }

// A block is one allocation that several planes of a fingerprint were cut from.
// All of it stays in memory for as long as one of them does.
type block struct {
	levels levelSet // whose planes lie in it
	bytes  uint32
}

// A draft is a matrix that cells are being added to. It may begin as a copy of a
// fingerprint, whose planes and tail it borrows: it copies each only before writing to it.
type draft struct {
	*matrix
	result *Fingerprint // holds the matrix, unless that is a builder's

	borrowedPlanes levelSet
	borrowedTail   bool
}

func newDraft(f *Fingerprint) draft {
	result := &Fingerprint{m: f.m, block: f.block}
	result.m.planes = slices.Clone(f.m.planes)
	return draft{
		matrix:         &result.m,
		result:         result,
		borrowedPlanes: levelsBelow(len(f.m.planes)),
		borrowedTail:   true,
	}
}

// finish returns the fingerprint of a draft from [newDraft], which must not be used again.
func (d *draft) finish() *Fingerprint {
	b := &d.result.block
	for z := range d.planes {
		if b.levels.has(z) && d.isFull(z) {
			b.levels.remove(z)
		}
	}
	if b.levels == 0 {
		*b = block{}
	}
	return d.result
}

// ownPlane makes a level's plane safe to write to.
func (d *draft) ownPlane(level int) {
	if d.borrowedPlanes.has(level) {
		d.planes[level] = slices.Clone(d.planes[level])
		d.borrowedPlanes.remove(level)
		d.result.block.levels.remove(level)
	}
}

// ownTail makes the tail safe to write to. A copy has room for so many more cells.
func (d *draft) ownTail(more int) {
	if d.borrowedTail {
		d.tail = append(make([]Cell, 0, len(d.tail)+more), d.tail...)
		d.borrowedTail = false
	}
}

// prepare copies the planes of a new draft into one block, if merging o will change most of them.
// The allocator and the collector take much less time for that than for a dozen single planes.
func (d *draft) prepare(o *matrix) {
	// The block takes even the planes that do not change, so that no fingerprint keeps two blocks alive.
	var kept levelSet // all that will not be full
	changing := 0
	for z := range d.planes {
		lit := d.lit[z]
		if z < len(o.planes) && !d.isFull(z) {
			lit = d.litWith(o, z)
		}
		if int(lit) < d.params.registers() {
			kept.add(z)
			changing += int(toBit(lit != d.lit[z]))
		}
	}
	if 2*changing <= kept.len() {
		return
	}

	words := d.params.words()
	room := slices.Grow(plane(nil), kept.len()*words)
	d.result.block = block{levels: kept, bytes: uint32(8 * cap(room))}
	for z, p := range d.planes {
		if kept.has(z) {
			room = append(room, p...)
			d.planes[z] = slices.Clip(room[len(room)-words:])
		}
	}
	d.borrowedPlanes &^= kept
}

// litWith returns how many cells of a level are lit here or in o. Both must have a plane for it.
func (d *draft) litWith(o *matrix, level int) uint32 {
	return d.lit[level] + o.lit[level] - uint32(kernel.AndCount(d.planes[level], o.planes[level]))
}

// merge ORs in a matrix of equal parameters.
func (d *draft) merge(o *matrix) {
	for len(d.planes) < len(o.planes) {
		d.ownTail(0)
		d.addPlane()
	}
	for z, p := range o.planes {
		switch {
		case d.isFull(z):
			continue
		case o.isFull(z):
			d.lit[z] = o.lit[z]
		case d.borrowedPlanes.has(z):
			d.mergeBorrowed(o, z)
		default:
			d.lit[z] = uint32(kernel.OrCount(d.planes[z], p))
		}
		d.shareIfFull(z)
	}
	d.addCells(o.tail)
}

// mergeBorrowed ORs a plane of o into a borrowed one. It counts first, since a
// plane that gains nothing needs no copy, and neither does one that becomes full.
func (d *draft) mergeBorrowed(o *matrix, level int) {
	before := d.lit[level]
	d.lit[level] = d.litWith(o, level)
	if d.lit[level] != before && !d.isFull(level) {
		d.ownPlane(level)
		kernel.OrCount(d.planes[level], o.planes[level])
	}
}

// addCells lights cells, which are sorted and distinct.
func (d *draft) addCells(cells []Cell) {
	few := 1 + min(len(d.tail)/16, 8) // So many are quicker to insert into the tail one by one than to merge with it.
	for i, c := range cells {
		left := len(cells) - i
		inTail := c.Level() >= len(d.planes)
		if inTail && left > few {
			d.mergeTail(cells[i:])
			return
		}
		if d.has(c) {
			continue
		}
		if inTail {
			d.ownTail(left)
		} else {
			d.ownPlane(c.Level())
		}
		d.light(c)
	}
}

// mergeTail adds sorted cells from above the planes.
func (d *draft) mergeTail(cells []Cell) {
	var room [256]Cell // enough at the default p
	merged := mergeCells(slices.Grow(room[:0], len(d.tail)+len(cells)), d.tail, cells)
	if len(merged) == len(d.tail) {
		return
	}
	lit := &d.lit
	clear(lit[len(d.planes):])
	for _, c := range merged {
		lit[c.Level()%maxLevels]++
	}

	// The lowest levels become planes at once, so that the tail never takes more room than it keeps.
	for len(merged) > d.tailLimit() {
		z := len(d.planes)
		d.planes = append(d.planes, d.planeOf(merged[:d.lit[z]]))
		d.shareIfFull(z)
		merged = merged[d.lit[z]:]
	}
	if d.borrowedTail {
		d.tail = make([]Cell, 0, len(merged))
		d.borrowedTail = false
	}
	d.tail = append(d.tail[:0], merged...)
}

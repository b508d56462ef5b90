package hllset

import (
	"iter"
	"math/bits"
	"slices"
	"sync"

	"github.com/hllmesh/hllmesh/hllset/internal/kernel"
	"github.com/hllmesh/hllmesh/seeds"
)

// A Cell is one bit of a fingerprint.
type Cell uint32

func makeCell(level int, register uint32) Cell { return Cell(uint32(level)<<MaxP | register) }

// Level returns the cell's level, from 0.
func (c Cell) Level() int { return int(c >> MaxP) }

// Register returns the cell's register, from 0.
func (c Cell) Register() int { return int(c & (1<<MaxP - 1)) }

// A plane holds one level, a bit for each register.
type plane []uint64

func (p plane) has(register int) bool { return p[register>>6]>>(register&63)&1 != 0 }
func (p plane) set(register int)      { p[register>>6] |= 1 << (register & 63) }

// fullPlanes holds, for each p, the one plane that stands for every full level.
// Nothing writes to it, since a write only ever lights a dark cell.
var fullPlanes = sync.OnceValue(func() (full [MaxP + 1]plane) {
	ones := slices.Repeat(plane{^uint64(0)}, Params{P: MaxP}.words())
	for p := MinP; p <= MaxP; p++ {
		full[p] = ones[:Params{P: p}.words()]
		if p < 6 {
			full[p] = plane{1<<(1<<p) - 1}
		}
	}
	return full
})

// A matrix is the storage behind Builder, Fingerprint and Cells.
//
// Each level holds about half the cells of the one below. So the low levels are
// dense planes, and all the rest share one sorted list, the tail. A small set is
// nothing but tail. There are as few planes as keep the tail within tailLimit,
// which makes the representation of given bits unique.
type matrix struct {
	seed   seeds.ID
	params Params
	planes []plane
	tail   []Cell
	lit    [maxLevels]uint32 // lit cells on each level
}

// tailLimit lets the tail grow to a quarter of the memory of a plane.
func (m *matrix) tailLimit() int { return m.params.registers() / 128 }

func (m *matrix) isFull(level int) bool { return int(m.lit[level]) == m.params.registers() }

// height returns the number of levels up to the highest lit one.
func (m *matrix) height() int {
	h := m.params.Levels
	for h > 0 && m.lit[h-1] == 0 {
		h--
	}
	return h
}

func (m *matrix) has(c Cell) bool {
	if z := c.Level(); z < len(m.planes) {
		return m.planes[z].has(c.Register())
	}
	_, found := slices.BinarySearch(m.tail, c)
	return found
}

// light sets one cell.
func (m *matrix) light(c Cell) {
	z := c.Level()
	if z < len(m.planes) {
		if !m.planes[z].has(c.Register()) {
			m.planes[z].set(c.Register())
			m.lit[z]++
			m.shareIfFull(z)
		}
		return
	}
	if at, found := slices.BinarySearch(m.tail, c); !found {
		m.tail = slices.Insert(m.tail, at, c)
		m.lit[z]++
		m.shortenTail()
	}
}

// shareIfFull frees the plane of a full level, by pointing it at the shared one.
func (m *matrix) shareIfFull(level int) {
	if m.isFull(level) {
		m.planes[level] = fullPlanes()[m.params.P]
	}
}

// shortenTail turns the tail's lowest levels into planes until it is within its limit.
func (m *matrix) shortenTail() {
	for len(m.tail) > m.tailLimit() {
		m.addPlane()
	}
}

// addPlane moves the lowest level of the tail into a plane of its own.
func (m *matrix) addPlane() {
	z := len(m.planes)
	m.planes = append(m.planes, m.plane(z))
	m.tail = slices.Delete(m.tail, 0, int(m.lit[z]))
	m.shareIfFull(z)
}

// tailFrom returns the part of the tail on the given level and above.
func (m *matrix) tailFrom(level int) []Cell {
	at, _ := slices.BinarySearch(m.tail, makeCell(level, 0))
	return m.tail[at:]
}

// plane returns any level as a plane, which the caller must not change.
func (m *matrix) plane(level int) plane {
	if level < len(m.planes) {
		return m.planes[level]
	}
	return m.planeOf(m.tailFrom(level)[:m.lit[level]])
}

// planeOf returns a new plane that has some cells of one level.
func (m *matrix) planeOf(cells []Cell) plane {
	p := make(plane, m.params.words())
	for _, c := range cells {
		p.set(c.Register())
	}
	return p
}

// registersOn yields, in order, the registers of a level that are lit, or those
// that are dark.
func (m *matrix) registersOn(level int, dark bool) iter.Seq[int] {
	return func(yield func(int) bool) {
		if level >= len(m.planes) && !dark {
			for _, c := range m.tailFrom(level)[:m.lit[level]] {
				if !yield(c.Register()) {
					return
				}
			}
			return
		}
		full := fullPlanes()[m.params.P]
		for i, w := range m.plane(level) {
			if dark {
				w ^= full[i]
			}
			for ; w != 0; w &= w - 1 {
				if !yield(i<<6 + bits.TrailingZeros64(w)) {
					return
				}
			}
		}
	}
}

// normalize establishes the unique representation of a matrix whose planes and tail were
// filled in freely, and counts its cells. It takes over both slices.
func (m *matrix) normalize() {
	m.lit = [maxLevels]uint32{}
	for z, p := range m.planes {
		m.lit[z] = uint32(kernel.Count(p))
		m.shareIfFull(z)
	}
	for _, c := range m.tail {
		m.lit[c.Level()]++
	}
	for z := len(m.planes) - 1; z >= 0 && len(m.tail)+int(m.lit[z]) <= m.tailLimit(); z-- {
		cells := make([]Cell, 0, len(m.tail)+int(m.lit[z]))
		for r := range m.registersOn(z, false) {
			cells = append(cells, makeCell(z, uint32(r)))
		}
		m.tail = append(cells, m.tail...)
		m.planes = m.planes[:z]
	}
	m.shortenTail()

	// Copying gives back the spare room.
	m.planes = slices.Clone(m.planes)
	m.tail = slices.Clone(m.tail)
}

// clone returns a copy that shares no writable memory with m.
func (m *matrix) clone() matrix {
	c := *m
	c.tail = slices.Clone(m.tail)
	c.planes = slices.Clone(m.planes)
	for z, p := range c.planes {
		if !m.isFull(z) {
			c.planes[z] = slices.Clone(p)
		}
	}
	return c
}

func (m *matrix) equal(o *matrix) bool {
	return m.seed == o.seed && m.params == o.params && m.lit == o.lit &&
		slices.Equal(m.tail, o.tail) && slices.EqualFunc(m.planes, o.planes, slices.Equal[plane])
}

// cells returns the number of lit cells.
func (m *matrix) cells() int {
	n := 0
	for _, lit := range m.lit {
		n += int(lit)
	}
	return n
}

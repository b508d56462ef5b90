package boltfile

// elementSize is that of an element's header. In a leaf that is its flags, the distance to its
// key, and the sizes of its key and value, in 4 bytes each. In a branch it is the distance
// and the size of its key in 4 bytes each, and its page in 8.
const elementSize = 16

// An element is a record of a leaf, or a child of a branch.
type element struct {
	key, value []byte
	flags      uint32
	child      uint64
}

// extent says where an element's key and value lie in its page.
type extent struct{ start, keySize, valueSize uint64 }

func readElement(page []byte, kind uint16, i uint64) (element, extent) {
	at := pageHeader + i*elementSize
	word := func(n uint64) uint64 { return uint64(order.Uint32(page[at+4*n:])) }
	if kind == branchPage {
		return element{child: order.Uint64(page[at+8:])}, extent{start: at + word(0), keySize: word(1)}
	}
	return element{flags: uint32(word(0))}, extent{start: at + word(1), keySize: word(2), valueSize: word(3)}
}

// elementsOf returns the elements of a page, and where the last one ends.
//
// bbolt writes all headers and then all keys and values, with no gaps. So every
// number that places something is stated twice, and damage to one of them shows.
func (w *walker) elementsOf(page []byte, kind uint16) (elements []element, end uint64) {
	size := uint64(len(page))
	room := (size - pageHeader) / elementSize
	count := uint64(order.Uint16(page[10:]))
	if room > 0 {
		_, first := readElement(page, kind, 0)
		if implied := (first.start - pageHeader) / elementSize; implied != count {
			w.flaw("a page miscounts its elements")
			count = max(count, min(implied, room))
		}
	}
	if count > room {
		w.flaw("a page has more elements than room")
		count = room
	}

	end = pageHeader + count*elementSize
	for i := range count {
		e, at := readElement(page, kind, i)
		if at.start != end {
			w.flaw("an element is out of place")
		}
		end = at.start + at.keySize + at.valueSize
		if at.keySize == 0 || end > size {
			w.flaw("an element lies outside its page")
			continue
		}
		e.key = page[at.start:][:at.keySize]
		e.value = page[at.start+at.keySize : end]
		elements = append(elements, e)
	}
	return elements, end
}

package gossip

import (
	"encoding/binary"
	"errors"
	"iter"
	"slices"

	"github.com/hllmesh/hllmesh/hllset"
)

// A record may have a few cells in place of a fingerprint:
//
//	0 | p | levels | each cell, as 4 bytes, big-endian
//
// No encoded fingerprint begins with a zero byte. Release ca19872 reads only records of one cell.
const (
	cellsAt  = 3
	cellSize = 4
)

func (r Record) hasCells() bool {
	return r.Key.Kind() == Fingerprint && len(r.Data) > 0 && r.Data[0] == 0
}

// checkCells must pass before cellParams and cells are used.
func (r Record) checkCells() error {
	if len(r.Data) <= cellsAt || (len(r.Data)-cellsAt)%cellSize != 0 {
		return errors.New("a record of cells is cut short")
	}
	// Resolve would take zero for its default.
	params := r.cellParams()
	if resolved, err := params.Resolve(); err != nil || resolved != params {
		return errors.New("a record of cells has no valid parameters")
	}
	for c := range r.cells() {
		if c.Level() >= params.Levels || c.Register() >= 1<<params.P {
			return errors.New("a cell lies outside its fingerprint")
		}
	}
	return nil
}

func (r Record) cellParams() hllset.Params {
	return hllset.Params{P: int(r.Data[1]), Levels: int(r.Data[2])}
}

func (r Record) cells() iter.Seq[hllset.Cell] {
	return func(yield func(hllset.Cell) bool) {
		for at := cellsAt; at < len(r.Data); at += cellSize {
			if !yield(hllset.Cell(binary.BigEndian.Uint32(r.Data[at:]))) {
				return
			}
		}
	}
}

// decodeFingerprint reads a record that has either a whole fingerprint or some cells.
func decodeFingerprint(r Record) (*hllset.Fingerprint, error) {
	if !r.hasCells() {
		return hllset.Decode(r.Data)
	}
	if err := r.checkCells(); err != nil {
		return nil, err
	}
	empty, err := hllset.Empty(r.Key.Seed(), r.cellParams())
	if err != nil {
		return nil, err
	}
	return empty.With(slices.Collect(r.cells())...)
}

// A cellEncoder makes records of cells. The zero value is ready.
type cellEncoder struct {
	// joins says that cells for one key which follow each other share a record.
	joins   bool
	records []Record
	// data backs all the records, so that they cost one allocation.
	data []byte
}

// reserve makes room for a number of cells, unless there is some already.
func (e *cellEncoder) reserve(cells int) {
	if e.data == nil {
		e.data = make([]byte, 0, cells*(cellsAt+cellSize))
	}
}

func (e *cellEncoder) add(w *CellWrite) {
	last := len(e.records) - 1
	if !e.joins || last < 0 || e.records[last].Key != w.Key || e.records[last].cellParams() != w.Params {
		e.data = append(e.data, 0, byte(w.Params.P), byte(w.Params.Levels))
		e.records = append(e.records, Record{w.Key, e.data[len(e.data)-cellsAt:]})
		last++
	}

	length := len(e.records[last].Data) + cellSize
	e.data = binary.BigEndian.AppendUint32(e.data, uint32(w.Cell))
	e.records[last].Data = e.data[len(e.data)-length:]
}

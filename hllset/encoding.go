package hllset

import (
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"

	"github.com/hllmesh/hllmesh/hllset/internal/entropy"
	"github.com/hllmesh/hllmesh/seeds"
)

// The layout is specified in docs/formats.md.
const (
	magic         = 'H'
	formatVersion = 1
	hashXXH3      = 1
	headerSize    = 14
	checksumSize  = 4

	// MaxEncodedSize is more than any fingerprint's encoding takes.
	MaxEncodedSize = maxLevels<<MaxP/8 + 1<<16
)

// usuallyMixed is more than the mixed levels of a fingerprint that tokens have made.
const usuallyMixed = 8

// ErrCorrupt is wrapped by the error for bytes that are no intact encoding.
var ErrCorrupt = errors.New("corrupt fingerprint")

var castagnoli = crc32.MakeTable(crc32.Castagnoli)

// minority returns how many cells of a level are in the minority, and whether
// those are the dark ones.
func (m *matrix) minority(level int) (n int, dark bool) {
	lit := int(m.lit[level])
	if unlit := m.params.registers() - lit; unlit < lit {
		return unlit, true
	}
	return lit, false
}

// isMixed reports whether a level is coded byte by byte. The other levels are
// nearly empty or nearly full, and list their exceptions.
func (m *matrix) isMixed(level int) bool {
	n, _ := m.minority(level)
	return n > m.params.registers()/32
}

// Encode returns f in a versioned, checksummed form, within about 1% of its
// entropy. Equal fingerprints give equal bytes.
func (f *Fingerprint) Encode() []byte {
	m, height := &f.m, f.m.height()
	out := make([]byte, 0, 64+min(2*m.cells(), m.params.registers()*5/8))
	out = append(out, magic, formatVersion, hashXXH3, byte(m.params.P), byte(m.params.Levels))
	out = binary.BigEndian.AppendUint64(out, uint64(m.seed))
	out = append(out, byte(height))
	for _, lit := range m.lit[:height] {
		out = binary.AppendUvarint(out, uint64(lit))
	}

	gaps := entropy.NewGapWriter(out)
	mixed := make([]entropy.Plane, 0, usuallyMixed)
	for z := range height {
		if m.isMixed(z) {
			mixed = append(mixed, entropy.Plane{Words: m.plane(z), Ones: int(m.lit[z])})
			continue
		}
		if n, dark := m.minority(z); n > 0 {
			gaps.Write(m.params.registers(), n, m.registersOn(z, dark))
		}
	}
	out = entropy.AppendPlanes(gaps.Bytes(), m.params.registers(), mixed)
	return binary.BigEndian.AppendUint32(out, crc32.Checksum(out, castagnoli))
}

// Decode reads what [Fingerprint.Encode] wrote. The result takes at most 1 MiB
// of memory, whatever the bytes claim.
func Decode(data []byte) (*Fingerprint, error) {
	switch {
	case len(data) < headerSize+checksumSize:
		return nil, fmt.Errorf("%w: it is cut short", ErrCorrupt)
	case data[0] != magic:
		return nil, fmt.Errorf("%w: it does not start like one", ErrCorrupt)
	}
	body, sum := data[:len(data)-checksumSize], data[len(data)-checksumSize:]
	switch {
	case crc32.Checksum(body, castagnoli) != binary.BigEndian.Uint32(sum):
		return nil, fmt.Errorf("%w: its checksum does not match", ErrCorrupt)
	case body[1] != formatVersion || body[2] != hashXXH3:
		return nil, fmt.Errorf("the fingerprint has format version %d and hash function %d, which need a newer hllmesh",
			body[1], body[2])
	}
	f := new(Fingerprint)
	rest, err := f.m.decodeHeader(body)
	if err != nil {
		return nil, fmt.Errorf("%w: %w", ErrCorrupt, err)
	}
	if err := f.m.decodeLevels(rest); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrCorrupt, err)
	}
	return f, nil
}

// decodeHeader fills in the parameters, the seed and the count of each level, and returns the bytes after them.
func (m *matrix) decodeHeader(body []byte) (rest []byte, err error) {
	m.params = Params{P: int(body[3]), Levels: int(body[4])}
	m.seed = seeds.ID(binary.BigEndian.Uint64(body[5:]))
	height, rest := int(body[13]), body[headerSize:]
	if resolved, err := m.params.Resolve(); err != nil || resolved != m.params || height > m.params.Levels {
		return nil, errors.New("its parameters are out of range")
	}
	for z := range height {
		lit, n := binary.Uvarint(rest)
		if n <= 0 || n > 1 && rest[n-1] == 0 || lit > uint64(m.params.registers()) {
			return nil, fmt.Errorf("level %d has no valid count", z)
		}
		m.lit[z] = uint32(lit)
		rest = rest[n:]
	}
	if m.height() != height {
		return nil, errors.New("its highest level is empty")
	}
	return rest, nil
}

// decodeLevels fills in the cells of a matrix whose counts are known.
func (m *matrix) decodeLevels(data []byte) error {
	// The highest levels go in the tail, as many as fit. Those below dense are planes.
	height := m.height()
	dense := height
	inTail := 0
	for dense > 0 && inTail+int(m.lit[dense-1]) <= m.tailLimit() {
		dense--
		inTail += int(m.lit[dense])
	}
	m.planes = make([]plane, dense)
	m.tail = make([]Cell, 0, inTail)

	gaps := entropy.NewGapReader(data)
	mixed := make([]entropy.Plane, 0, usuallyMixed)
	for z := range height {
		n, dark := m.minority(z)
		visit := func(register int) { m.tail = append(m.tail, makeCell(z, uint32(register))) }
		if z < dense {
			if m.isFull(z) {
				m.shareIfFull(z)
				continue
			}
			p := make(plane, m.params.words())
			m.planes[z] = p
			if m.isMixed(z) {
				mixed = append(mixed, entropy.Plane{Words: p, Ones: int(m.lit[z])})
				continue
			}
			if dark {
				copy(p, fullPlanes()[m.params.P])
			}
			visit = func(register int) { p[register>>6] ^= 1 << (register & 63) }
		}
		if err := gaps.Read(m.params.registers(), n, visit); err != nil {
			return err
		}
	}
	rest, err := gaps.Rest()
	if err != nil {
		return err
	}
	return entropy.ReadPlanes(rest, m.params.registers(), mixed)
}

// MarshalBinary is [Fingerprint.Encode], as an [encoding.BinaryMarshaler].
func (f *Fingerprint) MarshalBinary() ([]byte, error) { return f.Encode(), nil }

// UnmarshalBinary is [Decode], as an [encoding.BinaryUnmarshaler]. Call it only
// on a new Fingerprint.
func (f *Fingerprint) UnmarshalBinary(data []byte) error {
	decoded, err := Decode(data)
	if err != nil {
		return err
	}
	f.m = decoded.m
	f.block = decoded.block
	f.count.Store(nil)
	return nil
}

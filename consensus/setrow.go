package consensus

import (
	"bytes"
	"cmp"
	"errors"
	"slices"
	"time"

	"github.com/vmihailenco/msgpack/v5"
)

// A setRow is a [Set] as the catalog keeps it. There are millions, so a row
// has only what differs from set to set. It is never modified.
type setRow struct {
	id      uint64
	name    string
	expires moment
	shape   *setShape
}

// A setShape is all of a set but its id, its name and its time of expiry. Sets that are alike share one.
type setShape struct {
	// blank is the set without those three.
	blank Set
	// fields is the msgpack of the other fields, with their keys, and fieldCount is their number.
	fields     string
	fieldCount int
	// epochEnd is when the present epoch of a window ends, or never.
	epochEnd moment
	// rows counts the rows that have the shape. Only the [setTable] that handlers change uses it.
	rows int
}

func newSetShape(set Set) *setShape {
	set.ID = 0
	set.Name = ""
	set.Expires = time.Time{}
	set.Lanes = slices.Clip(set.Lanes) // To append to the seeds of one set must not write to those of another.

	// A set is a map of fewer than 16 fields, so its first byte has their number. The id and the name come first.
	const idAndName = len("\xa2id\xcf\x00\x00\x00\x00\x00\x00\x00\x00\xa4name\xa0")
	encoded := mustEncode(&set)
	return &setShape{
		blank:      set,
		fields:     string(encoded[1+idAndName:]),
		fieldCount: int(encoded[0]&0x0f) - 2,
		epochEnd:   momentOf(set.epochEnd()),
	}
}

func newSetRow(set Set, shape *setShape) *setRow {
	return &setRow{id: set.ID, name: set.Name, expires: momentOf(set.Expires), shape: shape}
}

// set returns the set of a row, or the zero value for nil.
func (r *setRow) set() (set Set, found bool) {
	if r == nil {
		return Set{}, false
	}
	set = r.shape.blank
	set.ID = r.id
	set.Name = r.name
	set.Expires = r.expires.time()
	return set, true
}

// deadline returns when the set expires or its epoch ends, whichever is sooner, or never.
func (r *setRow) deadline() moment {
	end := r.shape.epochEnd
	if r.expires != never && (end == never || r.expires.compare(end) < 0) {
		return r.expires
	}
	return end
}

// isEvolving reports whether the set can lose tokens.
func (r *setRow) isEvolving() bool { return r.shape.blank.Window != nil || r.shape.blank.Steps > 0 }

// keepsSketchesIn reports whether every sketch that is stored for the set is still valid in a later
// state of it, so that none need be deleted or folded. Later is nil if the set is gone.
func (r *setRow) keepsSketchesIn(later *setRow) bool {
	if later == nil || r.id != later.id {
		return false
	}
	return r.shape == later.shape || r.shape.blank.keepsSketchesIn(&later.shape.blank)
}

// A moment is a time without its location, which would make a row a third larger.
type moment struct {
	seconds int64
	nanos   int64
}

// never is the moment of the zero time.
var never = momentOf(time.Time{})

func momentOf(t time.Time) moment { return moment{t.Unix(), int64(t.Nanosecond())} }

func (m moment) time() time.Time {
	if m == never {
		return time.Time{}
	}
	return time.Unix(m.seconds, m.nanos)
}

func (m moment) compare(other moment) int {
	return cmp.Or(cmp.Compare(m.seconds, other.seconds), cmp.Compare(m.nanos, other.nanos))
}

// A setCodec converts between rows and the msgpack of their sets. It spends no time on the
// fields of a shape, which are most of the bytes. It is not safe for concurrent use.
type setCodec struct {
	out     bytes.Buffer
	encoder *msgpack.Encoder
	in      bytes.Reader
	decoder *msgpack.Decoder
}

func newSetCodec() *setCodec {
	c := new(setCodec)
	c.encoder = msgpack.NewEncoder(&c.out)
	c.decoder = msgpack.NewDecoder(&c.in)
	return c
}

// expiresKey is the key of a set's last field, in msgpack.
const expiresKey = "\xa7expires"

// encode returns what msgpack makes of the row's [Set]. The bytes are valid until the next call.
func (c *setCodec) encode(row *setRow) []byte {
	fieldCount := 2 + row.shape.fieldCount
	if row.expires != never {
		fieldCount++
	}

	// Writing to a buffer cannot fail.
	c.out.Reset()
	_ = c.encoder.EncodeMapLen(fieldCount)
	_ = c.encoder.EncodeString("id")
	_ = c.encoder.EncodeUint64(row.id)
	_ = c.encoder.EncodeString("name")
	_ = c.encoder.EncodeString(row.name)
	c.out.WriteString(row.shape.fields)
	if row.expires != never {
		c.out.WriteString(expiresKey)
		_ = c.encoder.EncodeTime(row.expires.time())
	}
	return c.out.Bytes()
}

// record returns a row as it is stored.
func (c *setCodec) record(row *setRow) Record {
	return Record{Key: setKey(row.name), Value: bytes.Clone(c.encode(row))}
}

// decodeKnown returns the row of an encoded set, if that has one of
// some shapes, which are given by their fields. Otherwise it returns nil.
func (c *setCodec) decodeKnown(value []byte, shapes map[string]*setShape) *setRow {
	c.in.Reset(value)
	_, countErr := c.decoder.DecodeMapLen()
	idKeyErr := c.decoder.Skip()
	id, idErr := c.decoder.DecodeUint64()
	nameKeyErr := c.decoder.Skip()
	name, nameErr := c.decoder.DecodeString()
	if errors.Join(countErr, idKeyErr, idErr, nameKeyErr, nameErr) != nil {
		return nil
	}

	fields, expiry, hasExpiry := bytes.Cut(value[len(value)-c.in.Len():], []byte(expiresKey))
	row := &setRow{id: id, name: name, expires: never, shape: shapes[string(fields)]}
	if hasExpiry {
		c.in.Reset(expiry)
		expires, err := c.decoder.DecodeTime()
		if err != nil {
			return nil
		}
		row.expires = momentOf(expires)
	}

	// The keys were not looked at, and the bytes of expiresKey may have been those of a seed.
	if row.shape == nil || !bytes.Equal(c.encode(row), value) {
		return nil
	}
	return row
}

// Package backupfile writes and reads the records of a backup, without looking into them. So a
// client can check a backup, and link nothing of a node. The layout is specified in docs/formats.md.
package backupfile

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"io"
)

const (
	magic         = "\x89HLLMESH BACKUP\n"
	formatVersion = 1
	// recordHeaderSize is a record's kind (1 byte), and the lengths of its key and its value (4 bytes each).
	recordHeaderSize = 9
	// maxField is the most bytes that are read as one key or value.
	maxField   = 1 << 30
	bufferSize = 64 << 10
	// readStep is the most memory that is taken for bytes which have not come yet.
	readStep = 1 << 20
)

// A Kind says what a record holds.
type Kind byte

// The kinds of record.
const (
	end Kind = iota
	Catalog
	Sketch
)

// SketchKeySize is the length of the key of each sketch.
const SketchKeySize = 25

var (
	errDamaged  = errors.New("the backup is damaged or cut short")
	errNoBackup = errors.New("this is no backup of hllmesh")
)

// A Record is one entry of the catalog, or one sketch.
type Record struct {
	Kind       Kind
	Key, Value []byte
}

// Write writes a backup: the magic and the version, the records, and the SHA-256 of all that. The
// records are those that fill passes to add, which keeps none. If fill fails, the backup gets no checksum.
func Write(w io.Writer, fill func(add func(Record) error) error) error {
	sum := sha256.New()
	out := bufio.NewWriterSize(io.MultiWriter(w, sum), bufferSize)
	if _, err := out.Write(append([]byte(magic), formatVersion)); err != nil {
		return err
	}

	if err := fill(func(r Record) error { return writeRecord(out, r) }); err != nil {
		return err
	}
	if err := writeRecord(out, Record{Kind: end}); err != nil {
		return err
	}

	if err := out.Flush(); err != nil {
		return err
	}
	_, err := w.Write(sum.Sum(nil))
	return err
}

func writeRecord(w *bufio.Writer, r Record) error {
	start := append(w.AvailableBuffer(), byte(r.Kind))
	start = binary.BigEndian.AppendUint32(start, uint32(len(r.Key)))
	start = binary.BigEndian.AppendUint32(start, uint32(len(r.Value)))
	start = append(start, r.Key...)
	if _, err := w.Write(start); err != nil {
		return err
	}
	_, err := w.Write(r.Value)
	return err
}

// Read visits the records of a backup, one in memory at a time, and reads r to its end. The
// checksum comes last, so if there is an error, the caller must discard those that were visited.
func Read(r io.Reader, visit func(Record) error) error {
	in := &reader{buffered: bufio.NewReaderSize(r, bufferSize), sum: sha256.New()}
	if err := in.checkStart(); err != nil {
		return err
	}

	for {
		next, err := in.readRecord()
		if err != nil {
			return err
		}
		if next.Kind == end {
			return in.checkSum()
		}
		isValid := next.Kind == Catalog || next.Kind == Sketch && len(next.Key) == SketchKeySize
		if !isValid {
			return errDamaged
		}
		if err := visit(next); err != nil {
			return err
		}
	}
}

// A reader reads the parts of a backup, and hashes each byte that it has returned.
type reader struct {
	buffered *bufio.Reader
	sum      hash.Hash
}

// read returns the next n bytes. Its memory grows only as they come, since a damaged length may be huge.
func (r *reader) read(n int) ([]byte, error) {
	var data []byte
	for len(data) < n {
		start := len(data)
		data = append(data, make([]byte, min(n-start, readStep))...)
		if _, err := io.ReadFull(r.buffered, data[start:]); err != nil {
			return nil, damagedIfShort(err)
		}
	}
	r.sum.Write(data)
	return data, nil
}

// damagedIfShort explains the error of a file, or of a connection, that ends too early.
func damagedIfShort(err error) error {
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errDamaged
	}
	return err
}

// checkStart reads the magic and the version.
func (r *reader) checkStart() error {
	start, err := r.read(len(magic) + 1)
	if err != nil {
		return errors.Join(errNoBackup, err)
	}
	if !bytes.HasPrefix(start, []byte(magic)) {
		return errNoBackup
	}
	if version := start[len(magic)]; version != formatVersion {
		return fmt.Errorf("the backup has format version %d: it is damaged, or needs a newer hllmesh", version)
	}
	return nil
}

func (r *reader) readRecord() (Record, error) {
	header, err := r.read(recordHeaderSize)
	if err != nil {
		return Record{}, err
	}
	kind := Kind(header[0])
	if kind == end {
		return Record{Kind: kind}, nil
	}

	keySize := min(binary.BigEndian.Uint32(header[1:]), maxField)
	valueSize := min(binary.BigEndian.Uint32(header[5:]), maxField)
	key, err := r.read(int(keySize))
	if err != nil {
		return Record{}, err
	}
	value, err := r.read(int(valueSize))
	if err != nil {
		return Record{}, err
	}
	return Record{Kind: kind, Key: key, Value: value}, nil
}

// checkSum reads the checksum, which must be that of all bytes before it, and have none after it.
func (r *reader) checkSum() error {
	want := r.sum.Sum(nil)
	got, err := r.read(len(want))
	if err != nil {
		return err
	}
	_, err = r.buffered.ReadByte()
	if err == nil || !bytes.Equal(got, want) {
		return errDamaged
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return damagedIfShort(err)
}

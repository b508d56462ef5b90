// Package backup writes and reads the file that holds a whole site. The layout is
// specified in docs/formats.md.
package backup

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"io"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
)

const (
	magic         = "\x89HLLMESH BACKUP\n"
	formatVersion = 1
	maxField      = 1 << 30
)

// The kinds of record.
const (
	recordEnd = iota
	recordCatalog
	recordSketch
)

// Write writes a backup.
func Write(w io.Writer, catalog []consensus.Record, sketches []gossip.Entry) error {
	sum := sha256.New()
	out := bufio.NewWriterSize(io.MultiWriter(w, sum), 64<<10)
	record := func(kind byte, key, value []byte) error {
		head := append(binary.BigEndian.AppendUint32(binary.BigEndian.AppendUint32([]byte{kind}, uint32(len(key))), uint32(len(value))), key...)
		_, err := out.Write(append(head, value...))
		return err
	}
	_, err := out.Write(append([]byte(magic), formatVersion))
	for i := 0; i < len(catalog) && err == nil; i++ {
		err = record(recordCatalog, []byte(catalog[i].Key), catalog[i].Value)
	}
	for i := 0; i < len(sketches) && err == nil; i++ {
		err = record(recordSketch, sketches[i].Key[:], sketches[i].Sketch.Encode())
	}
	if err == nil {
		if err = errors.Join(record(recordEnd, nil, nil), out.Flush()); err == nil {
			_, err = w.Write(sum.Sum(nil))
		}
	}
	return err
}

var errDamaged = errors.New("the backup is damaged or cut short")

// Read visits the sketches of a backup, and returns its catalog. They are intact only if the error is nil.
func Read(r io.Reader, visit func(gossip.Record) error) (catalog []consensus.Record, err error) {
	sum, buffered := sha256.New(), bufio.NewReaderSize(r, 64<<10)
	next := func(n int) []byte { // in memory that grows only as the bytes come
		var field bytes.Buffer
		if err == nil {
			if _, err = io.CopyN(&field, io.TeeReader(buffered, sum), int64(n)); errors.Is(err, io.EOF) {
				err = errDamaged
			}
		}
		return field.Bytes()
	}
	if head := next(len(magic) + 1); !bytes.HasPrefix(head, []byte(magic)) || err != nil {
		return nil, errors.Join(errors.New("this is no backup of hllmesh"), err)
	} else if head[len(magic)] != formatVersion {
		return nil, fmt.Errorf("the backup has format version %d: it is damaged, or needs a newer hllmesh", head[len(magic)])
	}
	for head := next(9); err == nil && head[0] != recordEnd; head = next(9) {
		key, value := next(int(min(binary.BigEndian.Uint32(head[1:]), maxField))), next(int(min(binary.BigEndian.Uint32(head[5:]), maxField)))
		switch {
		case err != nil:
		case head[0] == recordCatalog:
			catalog = append(catalog, consensus.Record{Key: string(key), Value: value})
		case head[0] == recordSketch && len(key) == len(gossip.Key{}):
			err = visit(gossip.Record{Key: gossip.Key(key), Data: value})
		default:
			err = errDamaged
		}
	}
	if want := sum.Sum(nil); err == nil && (!bytes.Equal(next(len(want)), want) || buffered.Buffered() > 0) {
		err = errDamaged
	}
	return catalog, err
}

// Package backup turns a site's catalog and sketches into the records of a backup file, and back.
package backup

import (
	"errors"
	"io"
	"iter"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
	"github.com/hllmesh/hllmesh/node/internal/backup/backupfile"
)

// Write writes a backup, one record at a time: those of a catalog, and then those that visitSketches visits.
func Write(w io.Writer, catalog iter.Seq2[consensus.Record, error], visitSketches func(func(gossip.Record) error) error) error {
	return backupfile.Write(w, func(add func(backupfile.Record) error) error {
		for r, err := range catalog {
			if err != nil {
				return err
			}
			if err := add(backupfile.Record{Kind: backupfile.Catalog, Key: []byte(r.Key), Value: r.Value}); err != nil {
				return err
			}
		}
		return visitSketches(func(r gossip.Record) error {
			return add(backupfile.Record{Kind: backupfile.Sketch, Key: r.Key[:], Value: r.Data})
		})
	})
}

// Records returns the catalog of a backup, which can be read once, and visits its sketches on the way. The checksum
// comes last, so if the records end with an error, the caller must discard all that it was given.
func Records(r io.Reader, visit func(gossip.Record) error) iter.Seq2[consensus.Record, error] {
	return func(yield func(consensus.Record, error) bool) {
		err := backupfile.Read(r, func(record backupfile.Record) error {
			if record.Kind != backupfile.Catalog {
				return visit(gossip.Record{Key: [backupfile.SketchKeySize]byte(record.Key), Data: record.Value})
			}
			if !yield(consensus.Record{Key: string(record.Key), Value: record.Value}, nil) {
				return errStopped
			}
			return nil
		})
		if err != nil && !errors.Is(err, errStopped) {
			yield(consensus.Record{}, err)
		}
	}
}

// errStopped ends a reading whose records are no longer wanted.
var errStopped = errors.New("the reading was stopped")

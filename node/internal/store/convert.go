package store

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"io"
	"iter"
	"os"
	"path/filepath"
	"slices"
	"strconv"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
)

// The earlier versions keep the catalog and the sketches in buckets of node.db.
//
// A conversion gives that file a second name, and then puts a node.db of the present version in its
// place. Until then the earlier release can still open the directory. From then on each start reads the old
// file, first for the catalog and then for the sketches, until a checkpoint has them all.
const (
	firstVersion = "1"
	// secondVersion adds the tallies, and the present frames.
	secondVersion = "2"
	oldName       = "node.old.db"
)

// The keys that only earlier versions have.
const (
	indexKey          = "index"
	logsKey           = "logs"
	catalogDamagedKey = "catalog damaged"
)

// beginConversion replaces a node.db of an earlier version, and returns the records of the new one.
func (s *Store) beginConversion(in *inspection) (metaRecords, error) {
	// A sketch gains a digest, and a second copy of its key.
	const extraPerSketch = 100
	sketches := in.found[sketchesName]
	needed := in.found[catalogName].Bytes + sketches.Bytes + extraPerSketch*sketches.Records
	if err := s.room.checkFor("converting it to format version "+formatVersion, needed); err != nil {
		return nil, err
	}

	records, err := in.convertedMeta(s.dir)
	if err != nil {
		return nil, wrapFailure(err)
	}
	if err := linkOrCopy(filepath.Join(s.dir, metaName), filepath.Join(s.dir, oldName)); err != nil {
		return nil, wrapFailure(err)
	}
	SyncDir(s.dir)
	if err := writeMetaFile(s.dir, records); err != nil {
		return nil, wrapFailure(err)
	}
	s.logger.Info("converting the data directory", "from_version", in.version(), "to_version", formatVersion,
		"catalog_records", in.found[catalogName].Records, "sketches", sketches.Records, "bytes", sketches.Bytes)
	return records, nil
}

// convertedMeta returns the records that the present version has for those of an earlier one.
func (in *inspection) convertedMeta(dir string) (metaRecords, error) {
	records := metaRecords{versionKey: []byte(formatVersion), convertingKey: yes}
	for _, key := range []string{nodeKey, addressesKey, secretCheckKey, damagedKey, lossesKey} {
		if in.meta[key] != nil {
			records[key] = in.meta[key]
		}
	}
	index, _ := strconv.ParseUint(string(in.meta[indexKey]), 10, 64) // A catalog that never changed has none.
	records[catalogName] = encodeFixed(checkpoint{Sequence: index})

	logs := decodeFixed[logState](in.meta[logsKey])
	if in.isVersion1() {
		numbers, err := newJournal(dir, sketchesName).numbers()
		if err != nil {
			return nil, err
		}
		logs.LastOfVersion1 = slices.Max(append(numbers, 0))
	}
	records[sketchesName] = encodeFixed(checkpoint{Logs: logs})
	return records, nil
}

// linkOrCopy gives a file a second name. Where the file system has no links, it copies the file.
func linkOrCopy(from, to string) error {
	if err := os.RemoveAll(to); err != nil {
		return err
	}
	if os.Link(from, to) == nil {
		return nil
	}
	source, err := os.Open(from)
	if err != nil {
		return err
	}
	defer source.Close() //nolint:errcheck // it was only read
	target, err := os.OpenFile(to, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o600)
	if err != nil {
		return err
	}
	_, err = io.Copy(target, source)
	return errors.Join(err, target.Sync(), target.Close())
}

// isVersion1 reports whether the file has the first format. If the record of the version is lost,
// the tallies tell, since version 1 has none.
func (in *inspection) isVersion1() bool {
	return in.version() == firstVersion || in.version() == "" && in.tallies == nil
}

// isWholeInVersion1 goes by checksums and flaws alone. An unknown bucket may be this one with a damaged name.
func (in *inspection) isWholeInVersion1(bucket string) bool {
	for name := range in.altered {
		if name == bucket || !slices.Contains(bucketNames, name) {
			return false
		}
	}
	return !in.hasFlaw(bucket)
}

// oldCatalog returns the catalog in a node.db of an earlier version. It ends with [ErrCatalogDamaged] unless that is whole.
func oldCatalog(path string) iter.Seq2[consensus.Record, error] {
	return recordsOf(func(visit func(consensus.Record) error) error {
		in, err := inspect(path, func(bucket string, key, value []byte) error {
			if bucket != catalogName {
				return nil
			}
			return visit(consensus.Record{Key: string(key), Value: value})
		})
		if err != nil {
			return err
		}
		if !in.isWhole(catalogName) || in.meta[catalogDamagedKey] != nil {
			return ErrCatalogDamaged
		}
		return nil
	})
}

// visitOldSketches visits the intact sketches in a node.db of an earlier version, and reports whether those are all.
func visitOldSketches(path string, visit func(gossip.Record) error) (isWhole bool, err error) {
	in, err := inspect(path, func(bucket string, key, value []byte) error {
		if bucket != sketchesName {
			return nil
		}
		return visit(gossip.Record{Key: gossip.Key(key), Data: value})
	})
	if err != nil {
		return false, err
	}
	return in.isWhole(sketchesName), nil
}

// version1FrameAt reads a frame of format version 1: its magic, the length and the
// checksum of its records, and the records. It has no number, no padding and no mask.
func version1FrameAt(data []byte) parsedFrame {
	const magic, headerSize = "\xf7LOG", 12
	f := parsedFrame{size: headerSize, next: len(data)}
	if len(data) < headerSize {
		return f
	}
	f.size += int(binary.BigEndian.Uint32(data[4:]))
	isComplete := string(data[:4]) == magic && f.size <= len(data)
	if isComplete && crc32.Checksum(data[headerSize:f.size], castagnoli) == binary.BigEndian.Uint32(data[8:]) {
		f.records = data[headerSize:f.size]
		f.next = f.size
		return f
	}
	if at := bytes.Index(data[1:], []byte(magic)); at >= 0 {
		f.next = 1 + at
	}
	return f
}

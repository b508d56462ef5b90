package store

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"

	"github.com/hllmesh/hllmesh/gossip"
)

const (
	logPrefix = "sketches-"
	// A frame is its magic, the length and the CRC-32C of its body, and that body.
	frameMagic, frameHead = "\xf7LOG", 12
	// The file grows by zeros ahead of the frames, so that a sync has no size to record.
	growth = 1 << 20
)

// A journal is the numbered logs of changes to sketches. One goroutine at a time
// appends or rotates.
//
// To rewrite a 10 KB sketch in bbolt takes two syncs and some pages. To append the
// few cells that changed takes one sync, shared by any number of sets.
type journal struct {
	dir string
	// file is the log numbered last, or nil if the next frame starts another.
	file       *os.File
	last       int
	used, size int64
	frame      []byte
}

func (j *journal) path(number int) string {
	return filepath.Join(j.dir, fmt.Sprintf("%s%08d.log", logPrefix, number))
}

func (j *journal) numbers() (numbers []int, err error) {
	entries, err := os.ReadDir(j.dir)
	for _, entry := range entries {
		if number, err := strconv.Atoi(strings.TrimSuffix(strings.TrimPrefix(entry.Name(), logPrefix), ".log")); err == nil && filepath.Base(j.path(number)) == entry.Name() {
			numbers = append(numbers, number)
		}
	}
	slices.Sort(numbers)
	return numbers, err
}

// replay visits every intact frame. A flaw at the end of a log is a write that was
// never acknowledged, but one before an intact frame is a gap.
func (j *journal) replay(visit func(gossip.Record) error) (gaps int, err error) {
	numbers, err := j.numbers()
	for i := 0; i < len(numbers) && err == nil; i++ {
		var data []byte
		j.last = numbers[i]
		data, err = readSynced(j.path(j.last))
		for skipped := false; len(data) > 0 && err == nil; {
			body, intact := frameAt(data)
			if !intact {
				next := bytes.Index(data[1:], []byte(frameMagic))
				if data, skipped = data[1+next:], true; next < 0 {
					break
				}
				continue
			} else if skipped {
				gaps, skipped = gaps+1, false
			}
			data, err = data[frameHead+len(body):], visitFrame(body, visit)
		}
	}
	return gaps, err
}

// readSynced makes durable what a killed process had only written. Whatever is loaded counts as on disk.
func readSynced(path string) ([]byte, error) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	data, err := io.ReadAll(file)
	return data, cmp.Or(err, file.Sync(), file.Close())
}

func frameAt(data []byte) (body []byte, intact bool) {
	if len(data) < frameHead || string(data[:4]) != frameMagic || uint64(binary.BigEndian.Uint32(data[4:])) > uint64(len(data)-frameHead) {
		return nil, false
	}
	body = data[frameHead:][:binary.BigEndian.Uint32(data[4:])]
	return body, crc32.Checksum(body, castagnoli) == binary.BigEndian.Uint32(data[8:])
}

func visitFrame(body []byte, visit func(gossip.Record) error) error {
	for len(body) > 0 {
		var r gossip.Record
		body = body[copy(r.Key[:], body):]
		size, n := binary.Uvarint(body)
		if n <= 0 || size > uint64(len(body)-n) {
			return damaged("the log of sketches")
		}
		r.Data, body = body[n:][:size], body[n:][size:]
		if err := visit(r); err != nil {
			return err
		}
	}
	return nil
}

func (j *journal) append(records []gossip.Record) error {
	const maxFrame = 1 << 30
	frame := append(j.frame[:0], make([]byte, frameHead)...)
	for i, r := range records {
		frame = append(binary.AppendUvarint(append(frame, r.Key[:]...), uint64(len(r.Data))), r.Data...)
		if len(frame) < maxFrame && i < len(records)-1 {
			continue
		}
		copy(frame, frameMagic)
		binary.BigEndian.PutUint32(frame[4:], uint32(len(frame)-frameHead))
		binary.BigEndian.PutUint32(frame[8:], crc32.Checksum(frame[frameHead:], castagnoli))
		if err := j.write(frame); err != nil {
			return err
		}
		frame = frame[:frameHead]
	}
	if cap(frame) <= growth {
		j.frame = frame
	}
	return nil
}

func (j *journal) write(frame []byte) (err error) {
	if j.file == nil {
		if j.file, err = os.OpenFile(j.path(j.last+1), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600); err != nil {
			return err
		}
		j.last, j.used, j.size = j.last+1, 0, 0
		SyncDir(j.dir)
	}
	end := j.used + int64(len(frame))
	if end > j.size {
		// If the disk is full, this fails before any of the frame is written.
		if _, err := j.file.WriteAt(make([]byte, growth), end); err != nil {
			return err
		}
		j.size = end + growth
	}
	if _, err = j.file.WriteAt(frame, j.used); err == nil {
		err = syncData(j.file)
	}
	if err != nil {
		// What a failed sync has left in the file is unknown, so no frame may follow it there.
		return errors.Join(err, j.close())
	}
	j.used = end
	return nil
}

func (j *journal) rotate() (forget func() error) {
	closing, upTo := j.close(), j.last
	return func() error {
		numbers, err := j.numbers()
		for _, number := range numbers {
			if number <= upTo {
				err = cmp.Or(err, os.Remove(j.path(number)))
			}
		}
		return failure(cmp.Or(err, closing))
	}
}

func (j *journal) close() (err error) {
	if j.file != nil {
		j.file, err = nil, j.file.Close()
	}
	return err
}

// SyncDir makes the names in a directory durable.
func SyncDir(dir string) {
	if d, err := os.Open(dir); err == nil {
		_ = cmp.Or(d.Sync(), d.Close()) // not every system can sync a directory
	}
}

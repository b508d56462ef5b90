package store

import (
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/crc32"
	"math"
	"os"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
)

const (
	logSuffix = ".log"
	// markSuffix ends the name of the file that has the number of the last frame which was acknowledged.
	markSuffix = ".mark"
	// Zeros are written ahead of the frames: as many as the log has bytes, within these bounds. Most frames
	// then leave the file's size and its blocks as they are, so their sync has no metadata to write.
	minLogGrowth = 64 << 10
	maxLogGrowth = 1 << 20
	// maxLogBytes is where a log ends even without a checkpoint, since a start reads each into memory.
	maxLogBytes = 64 << 20
)

var zeros [maxLogGrowth]byte

// A position is a log and a frame, each by its number.
type position struct {
	Log   int64
	Frame uint64
}

// logState is what node.db says of the logs.
type logState struct {
	// Settled is how far the logs are no longer needed: their frames are saved in the database, or their
	// loss is recorded. Only a later frame counts as lost if it is missing.
	Settled position
	// LastOfVersion1 is the last log that was written before the directory was converted.
	LastOfVersion1 int64
}

// A journal is the numbered logs of the changes to one database. Once it is replayed, it is safe for concurrent use.
type journal struct {
	dir, name string
	// markName is the name of the mark's file, and the key that its checksum covers.
	markName []byte

	// mu guards all below. A write may still come while the node is stopping.
	mu       sync.Mutex
	isClosed bool
	// file is the log numbered lastLog, or nil if the next frame starts another.
	file    *os.File
	lastLog int64
	// used is how many bytes of file hold frames. The rest of its size is zeros.
	used, size int64
	// lastFrame is the last number given to a frame.
	lastFrame uint64
	// acknowledged is the number of the last frame whose sync succeeded.
	acknowledged uint64
	markFile     *os.File
	// frame and markData are buffers that are used again, so that appending allocates nothing.
	frame    []byte
	markData [8 + crc32.Size]byte
}

func newJournal(dir, name string) *journal {
	return &journal{dir: dir, name: name, markName: []byte(name + markSuffix)}
}

// numbered returns the name of a log or of a database's folder.
func numbered(name string, number int64, suffix string) string {
	return fmt.Sprintf("%s-%08d%s", name, number, suffix)
}

// numberIn is the inverse of numbered.
func numberIn(file, name, suffix string) (number int64, fits bool) {
	digits := strings.TrimSuffix(strings.TrimPrefix(file, name+"-"), suffix)
	number, err := strconv.ParseInt(digits, 10, 64)
	return number, err == nil && numbered(name, number, suffix) == file
}

// numbersIn returns the numbers of the files that are so named, in order.
func numbersIn(dir, name, suffix string) (numbers []int64, err error) {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if number, fits := numberIn(entry.Name(), name, suffix); fits {
			numbers = append(numbers, number)
		}
	}
	slices.Sort(numbers)
	return numbers, err
}

func (j *journal) path(number int64) string {
	return filepath.Join(j.dir, numbered(j.name, number, logSuffix))
}

func (j *journal) markPath() string { return filepath.Join(j.dir, string(j.markName)) }

func (j *journal) position() position { return position{j.lastLog, j.lastFrame} }

// numbers returns the numbers of the logs that exist, in order.
func (j *journal) numbers() ([]int64, error) { return numbersIn(j.dir, j.name, logSuffix) }

// nextFrame has append give a frame the number after the last.
const nextFrame = 0

// append writes one frame, and returns its size once it is on disk. Fill appends the records to a buffer.
func (j *journal) append(number uint64, fill func([]byte) []byte) (size int64, err error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.isClosed {
		return 0, os.ErrClosed
	}

	frame := fill(append(j.frame[:0], zeros[:frameHeader]...))
	if len(frame) > math.MaxInt32 {
		return 0, fmt.Errorf("a change of %d bytes is too large for the log", len(frame))
	}
	j.lastFrame = cmp.Or(number, j.lastFrame+1)
	frame = finishFrame(frame, j.lastFrame, j.acknowledged)
	if cap(frame) <= maxLogGrowth {
		j.frame = frame
	}
	if err := j.write(frame); err != nil {
		return 0, err
	}
	j.acknowledged = j.lastFrame
	j.mark()
	return int64(len(frame)), nil
}

// write writes and syncs one frame, in a new log if none is open. The caller holds mu.
func (j *journal) write(frame []byte) error {
	if j.used >= maxLogBytes {
		if err := j.closeLog(); err != nil {
			return err
		}
	}
	if j.file == nil {
		file, err := os.OpenFile(j.path(j.lastLog+1), os.O_WRONLY|os.O_CREATE|os.O_TRUNC, 0o600)
		if err != nil {
			return err
		}
		j.file = file
		j.used = 0
		j.size = 0
		j.lastLog++
		SyncDir(j.dir)
	}

	end := j.used + int64(len(frame))
	if end > j.size {
		// If the disk is full, this fails before any of the frame is written.
		growth := min(max(end, minLogGrowth), maxLogGrowth)
		if _, err := j.file.WriteAt(zeros[:growth], end); err != nil {
			return err
		}
		j.size = end + growth
	}

	_, err := j.file.WriteAt(frame, j.used)
	if err == nil {
		err = syncData(j.file)
	}
	if err != nil {
		// What a failed sync has left in the file is unknown, so no frame may follow it there.
		return errors.Join(err, j.closeLog())
	}
	j.used = end
	return nil
}

// mark notes the last frame that was acknowledged, outside the logs, so that the loss of their end shows.
//
// It costs no sync, and a failure is passed over: a mark that is behind or missing is still true.
func (j *journal) mark() {
	if j.markFile == nil {
		j.markFile, _ = os.OpenFile(j.markPath(), os.O_WRONLY|os.O_CREATE, 0o600)
	}
	if j.markFile == nil {
		return
	}
	number := binary.BigEndian.AppendUint64(j.markData[:0], j.acknowledged)
	_, _ = j.markFile.WriteAt(binary.BigEndian.AppendUint32(number, checksum(j.markName, number)), 0)
}

// readMark returns the frame number that mark has written, or 0 if there is no intact mark.
func (j *journal) readMark() uint64 {
	sealed, _ := os.ReadFile(j.markPath())
	value, intact := unseal(j.markName, sealed)
	if !intact || len(value) != 8 {
		return 0
	}
	return binary.BigEndian.Uint64(value)
}

// removeUpTo removes the logs up to the one numbered last, and returns the first error. It takes no
// lock, since append writes only to a later log.
func (j *journal) removeUpTo(last int64) error {
	numbers, err := j.numbers()
	for _, number := range numbers {
		if number <= last {
			err = cmp.Or(err, os.Remove(j.path(number)))
		}
	}
	return err
}

// rotate ends the present log, and returns how far the logs have come.
func (j *journal) rotate() (position, error) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.position(), j.closeLog()
}

// closeLog has the next frame start another log. The caller holds mu.
func (j *journal) closeLog() error {
	if j.file == nil {
		return nil
	}
	err := j.file.Close()
	j.file = nil
	return err
}

func (j *journal) close() error {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.isClosed = true
	err := j.closeLog()
	if j.markFile != nil {
		err = errors.Join(err, j.markFile.Close())
	}
	return err
}

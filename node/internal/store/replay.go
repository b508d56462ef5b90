package store

import (
	"errors"
	"os"
)

// A frameVisitor is given the records of an intact frame, which last only for the call.
type frameVisitor func(number uint64, records []byte) error

// A replay reads the logs, and looks for acknowledged frames that are not there.
type replay struct {
	state logState
	visit frameVisitor
	// found has the numbers of the intact frames, and lastFound is the highest of them.
	found     map[uint64]bool
	lastFound uint64
	// last is the highest number in any header or in the mark, whether or not that frame is intact.
	last uint64
	// isWhole is cleared once an acknowledged frame turns out to be lost.
	isWhole bool
	// isEndLost says that the last frame is damaged in its header, so that its number may be above last.
	isEndLost bool
}

// replay visits every intact frame in order, and returns what it has found.
// It leaves the journal ready for the next frame.
func (j *journal) replay(state logState, visit frameVisitor) (*replay, error) {
	numbers, err := j.numbers()
	if err != nil {
		return nil, err
	}
	r := &replay{state: state, visit: visit, found: make(map[uint64]bool), isWhole: true}
	j.lastLog = max(state.Settled.Log, state.LastOfVersion1)
	for _, number := range numbers {
		log, err := readSynced(j.path(number))
		if err != nil {
			return nil, err
		}
		if err := r.readLog(number, log); err != nil {
			return nil, err
		}
		j.lastLog = max(j.lastLog, number)
	}
	r.expect(j.readMark())

	j.lastFrame = max(r.last, state.Settled.Frame)
	j.acknowledged = r.lastFound
	return r, nil
}

// readSynced reads a log and syncs it. A killed process may have written frames that it never
// synced, and whatever is loaded counts as being on disk from then on.
func readSynced(path string) ([]byte, error) {
	file, err := os.OpenFile(path, os.O_RDWR, 0)
	if err != nil {
		return nil, err
	}
	data, err := os.ReadFile(path)
	return data, errors.Join(err, file.Sync(), file.Close())
}

// expect notes a loss if a frame that is known to have been acknowledged has not been found.
func (r *replay) expect(frame uint64) {
	r.last = max(r.last, frame)
	if frame > r.state.Settled.Frame && !r.found[frame] {
		r.isWhole = false
	}
}

// readLog visits the records of one log's intact frames, and notes whether any frame is lost.
func (r *replay) readLog(number int64, log []byte) error {
	read := frameAt
	if number <= r.state.LastOfVersion1 {
		read = version1FrameAt
	}
	// A crash ends a log, so all that may rightly follow its last intact frame is a torn one, and zeros.
	var hasEnded, isLost bool
	for at := 0; at < len(log); {
		f := read(log[at:])
		r.last = max(r.last, f.number)
		if f.records == nil {
			if !hasEnded && !isTorn(log, at, at+f.size) {
				isLost = true // The frame was written whole, and damaged later.
				r.isEndLost = f.number == 0 && number > r.state.Settled.Log
			}
			hasEnded = true
			at += f.next
			continue
		}

		if hasEnded {
			isLost = true // A frame was written after the bad one, so that was no torn write.
		}
		r.isEndLost = false
		r.expect(f.previous)
		r.found[f.number] = true
		r.lastFound = max(r.lastFound, f.number)
		if err := r.visit(f.number, f.records); err != nil {
			return err
		}
		at += f.next
	}
	if isLost && number > r.state.Settled.Log {
		r.isWhole = false
	}
	return nil
}

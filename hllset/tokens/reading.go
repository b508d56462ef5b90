package tokens

import (
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"time"
)

const (
	// batchSize keeps a batch, and the text under it, in the first caches.
	batchSize = 512
	// namedSkips is how many skipped rows a summary names.
	namedSkips = 5
)

// A reading is the work on one input. Formats give it values, which it gathers into batches.
type reading struct {
	Options
	sink    Sink
	summary Summary
	// stem and extension are those of the file's name.
	stem, extension string
	when            time.Time
	text            decoder

	sets    map[string]*pending
	waiting []*pending
	prose   *prose // nil unless words are the tokens
}

// A pending is the values of one set that the sink has yet to see.
type pending struct {
	Batch
	waiting bool
}

func newReading(opts Options, sink Sink) *reading {
	r := &reading{Options: opts, sink: sink, sets: make(map[string]*pending)}
	r.stem, r.extension = splitName(opts.Filename)
	r.when, _ = opts.time() // which was validated
	if opts.Words || opts.Ngrams > 0 {
		r.prose = &prose{n: max(opts.Ngrams, 1)}
	}
	return r
}

// splitName takes the compression's extension and then one more off a file's name.
// Other dots stay, so that users.2026.txt and users.2025.txt are different sets.
func splitName(filename string) (stem, extension string) {
	if filename == "" {
		return "", ""
	}
	stem = filepath.Base(filename)
	for range 2 {
		extension = strings.ToLower(filepath.Ext(stem))
		if len(extension) == len(stem) || !strings.ContainsAny(extension, "abcdefghijklmnopqrstuvwxyz") {
			return stem, "" // a hidden file, or a date or number that belongs to the name
		}
		if stem = stem[:len(stem)-len(filepath.Ext(stem))]; extension != ".gz" && extension != ".zst" && extension != ".zstd" {
			break
		}
	}
	return stem, extension
}

func (r *reading) detail(format string, args ...any) {
	r.summary.Details = append(r.summary.Details, fmt.Sprintf(format, args...))
}

func (r *reading) warn(format string, args ...any) {
	r.summary.Warnings = append(r.summary.Warnings, fmt.Sprintf(format, args...))
}

// A rowError is a flaw of one row, which [Options.SkipBad] can pass over.
type rowError struct{ error }

func badRow(format string, args ...any) error { return rowError{fmt.Errorf(format, args...)} }

// at returns an error with its place, or nil if it is one to skip.
func (r *reading) at(unit string, number int64, err error) error {
	switch _, ofRow := errors.AsType[rowError](err); {
	case !ofRow:
		return err
	case !r.SkipBad:
		return fmt.Errorf("%s %d %w (--skip-bad passes over such rows)", unit, number, err)
	}
	if r.summary.Skipped++; r.summary.Skipped <= namedSkips {
		r.warn("skipped: %s %d %v", unit, number, err)
	}
	return nil
}

// set returns the batch of a set, and tells the sink of a new one.
func (r *reading) set(name []byte) (*pending, error) {
	if p := r.sets[string(name)]; p != nil {
		return p, nil
	} else if len(r.sets) == MaxSets {
		return nil, fmt.Errorf("one file makes at most %d sets: are --column and --by the wrong way round?", MaxSets)
	}
	p := &pending{Batch: Batch{Set: string(name), Time: r.when, Plain: true}}
	r.sets[p.Set] = p
	return p, r.sink.Add(Batch{Set: p.Set})
}

// onlySet returns the batch of the set that takes all tokens.
func (r *reading) onlySet() (*pending, error) {
	switch {
	case r.Set != "":
		return r.set([]byte(r.Set))
	case r.stem != "":
		return r.set([]byte(r.stem))
	}
	return nil, ErrUnnamed
}

// put takes a value, which must be text and last until the next flush. A blank one is no token.
func (r *reading) put(p *pending, value []byte, plain bool) error {
	switch {
	case len(value) == 0 || !plain && len(trim(value)) == 0:
		return nil
	case r.prose != nil:
		return r.prose.split(value, func(gram []byte) error { return r.push(p, gram, false) })
	}
	return r.push(p, value, plain)
}

func (r *reading) push(p *pending, value []byte, plain bool) error {
	if !p.waiting {
		p.waiting, r.waiting = true, append(r.waiting, p)
	}
	if p.Values, p.Plain = append(p.Values, value), p.Plain && plain; len(p.Values) == batchSize {
		return r.send(p)
	}
	return nil
}

func (r *reading) send(p *pending) error {
	batch := p.Batch
	if p.Values, p.Plain = p.Values[:0], true; len(batch.Values) == 0 {
		return nil
	}
	r.summary.Tokens += int64(len(batch.Values))
	return r.sink.Add(batch)
}

// flush sends all that is pending, so that the memory under it can be used again.
func (r *reading) flush() error {
	for _, p := range r.waiting {
		if err := r.send(p); err != nil {
			return err
		}
		if p.waiting = false; len(r.sets) > 64 {
			p.Values = nil // or many sets would each keep room for a batch
		}
	}
	r.waiting = r.waiting[:0]
	return nil
}

func (r *reading) finish() error {
	if r.summary.Sets = len(r.sets); r.text.guessed.Load() {
		r.warn("the file is not UTF-8, and was read as Windows-1252: if it is in another encoding, name that with --encoding")
	}
	if err := r.flush(); err != nil {
		return err
	} else if r.summary.Skipped > 0 && r.summary.Tokens == 0 {
		return fmt.Errorf("every row is malformed; %s", r.summary.Warnings[0])
	}
	return nil
}

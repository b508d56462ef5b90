package tokens

import (
	"bytes"
	"errors"
	"fmt"
	"io"
)

// batchSize keeps a batch of tokens, and the text under it, in the first caches.
const batchSize = 512

// A lineReader hands the lines of a text to a sink. LF, CRLF and CR each end a line.
type lineReader struct {
	set     string
	sink    Sink
	batch   [][]byte
	summary Summary
}

func readLines(in io.Reader, set string, sink Sink) (Summary, error) {
	r := &lineReader{set: set, sink: sink, batch: make([][]byte, 0, batchSize), summary: Summary{Format: "lines"}}
	buffer, held := make([]byte, MaxLine+bufferSize+2), 0
	for {
		n, err := in.Read(buffer[held : held+bufferSize])
		atEnd := errors.Is(err, io.EOF)
		if err != nil && !atEnd {
			return r.summary, err
		}
		// Only whole lines are taken. A last CR waits, since an LF may follow it.
		text := buffer[:held+n]
		whole := len(text)
		if !atEnd {
			from := max(held-1, 0)
			if whole = bytes.LastIndexAny(bytes.TrimSuffix(text[from:], []byte("\r")), "\r\n") + 1; whole > 0 {
				whole += from
			}
		}
		if err := r.take(text[:whole]); err != nil || atEnd {
			return r.summary, err
		}
		if held = len(text) - whole; held > MaxLine+1 {
			return r.summary, lineTooLong(r.summary.Rows + 1)
		}
		if whole > 0 {
			copy(buffer, text[whole:])
		}
	}
}

func lineTooLong(line int64) error {
	return fmt.Errorf("line %d is longer than %d bytes: is this a text file with one token a line?", line, MaxLine)
}

func notText(line int64) error {
	return fmt.Errorf("line %d is %w: save the file as UTF-8", line, ErrEncoding)
}

// take passes on the lines of text.
func (r *lineReader) take(text []byte) error {
	plain, hasCR := isPlain(text), bytes.IndexByte(text, '\r') >= 0
	for len(text) > 0 {
		var line []byte
		if hasCR {
			line, text = cutAnyLineEnd(text)
		} else if at := bytes.IndexByte(text, '\n'); at >= 0 {
			line, text = text[:at], text[at+1:]
		} else {
			line, text = text, nil
		}
		if r.summary.Rows++; len(line) > MaxLine {
			return lineTooLong(r.summary.Rows)
		}
		token := trimASCII(line)
		if !plain {
			var err error
			if token, err = Normalize(line); err != nil {
				return notText(r.summary.Rows)
			}
		}
		if len(token) == 0 {
			continue
		}
		if r.batch = append(r.batch, token); len(r.batch) == batchSize {
			if err := r.flush(); err != nil {
				return err
			}
		}
	}
	return r.flush()
}

func (r *lineReader) flush() error {
	batch := r.batch
	r.batch, r.summary.Tokens = batch[:0], r.summary.Tokens+int64(len(batch))
	return r.sink(r.set, batch)
}

func cutAnyLineEnd(text []byte) (line, rest []byte) {
	for i, b := range text {
		if b == '\n' || b == '\r' {
			if bytes.HasPrefix(text[i:], []byte("\r\n")) {
				return text[:i], text[i+2:]
			}
			return text[:i], text[i+1:]
		}
	}
	return text, nil
}

// Package tokens reads tokens from text and CSV files, plain or gzipped, in
// memory that does not grow with their length.
//
// Whichever way a value arrives, it becomes a token by the one rule of
// [Normalize], so that two exports of the same data give the same fingerprint.
package tokens

import (
	"bytes"
	"errors"
	"io"
	"path/filepath"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"
)

// Limits on input.
const (
	MaxLine    = 1 << 20 // bytes in a line, or in a row of a table
	MaxColumns = 10_000
)

// Options say which values are tokens, and of which set.
//
// A text has one token a line. In a table, Column names the tokens, and By makes
// one set for each value of that column; with neither, each column is a set.
type Options struct {
	// Set names the one set that all tokens go to, in place of the file's name.
	Set    string
	Column string
	By     string
	// Table reads the input as a table whatever its name. Column and By imply it.
	Table bool
	// OneColumn refuses a table in which it is unclear which column is meant.
	OneColumn bool
}

// A Sink takes some tokens of one set. They last only until it returns. It is
// also called without tokens, for a set that may turn out to be empty.
type Sink func(set string, tokens [][]byte) error

// A Summary tells what was read.
type Summary struct {
	Format string `json:"format"` // "lines" or "table"
	Rows   int64  `json:"rows"`   // lines, or rows below the header
	Tokens int64  `json:"tokens"` // repeats included
}

// ErrUnnamed is the error for tokens whose set has no name.
var ErrUnnamed = errors.New("these tokens have no file name to give their set: name it with --set")

// Read reads one input. Its file name, which may be empty, gives the default
// name of the set, and marks a table by ending in .csv or .tsv (before any .gz).
//
// An error comes after the sink has seen the tokens before it. To apply nothing
// of a bad input, collect first and apply when Read has returned.
func Read(r io.Reader, filename string, opts Options, sink Sink) (Summary, error) {
	if opts.Set != "" && opts.By != "" {
		return Summary{}, errors.New("--set and --by both name the sets: give one of them")
	}
	text, err := decode(r)
	if err != nil {
		return Summary{}, err
	}
	stem, extension := splitName(filename)
	if opts.Table || opts.Column != "" || opts.By != "" || extension == ".csv" || extension == ".tsv" {
		return readTable(text, stem, extension, opts, sink)
	}
	set, err := opts.setName(stem)
	if err != nil {
		return Summary{}, err
	}
	return readLines(text, set, sink)
}

func (o Options) setName(stem string) (string, error) {
	switch {
	case o.Set != "":
		return o.Set, nil
	case stem != "":
		return stem, nil
	}
	return "", ErrUnnamed
}

// splitName takes .gz and then one extension off a file's name. Other dots stay,
// so that users.2026.txt and users.2025.txt are different sets.
func splitName(filename string) (stem, extension string) {
	if filename == "" {
		return "", ""
	}
	stem = filepath.Base(filename)
	for range 2 {
		extension = strings.ToLower(filepath.Ext(stem))
		if len(extension) == len(stem) || !strings.ContainsFunc(extension, isLetter) {
			return stem, "" // a hidden file, or a date or number that belongs to the name
		}
		if stem = stem[:len(stem)-len(filepath.Ext(stem))]; extension != ".gz" {
			break
		}
	}
	return stem, extension
}

func isLetter(r rune) bool { return 'a' <= r && r <= 'z' }

// ErrEncoding is wrapped by the error for a value that is not text.
var ErrEncoding = errors.New("not UTF-8 text")

// Normalize returns the token of a value: without the white space around it, and
// in Unicode's composed form (NFC). An empty result is no token. The result may
// share memory with the value.
func Normalize(value []byte) ([]byte, error) {
	if isPlain(value) {
		return trimASCII(value), nil
	}
	if !utf8.Valid(value) || slices.Contains(value, 0) {
		return nil, ErrEncoding
	}
	// Files that were joined end to end carry byte-order marks in the middle.
	return norm.NFC.Bytes(bytes.TrimSpace(bytes.TrimPrefix(value, []byte(utf8BOM)))), nil
}

func trimASCII(value []byte) []byte {
	if n := len(value); n == 0 || value[0] > ' ' && value[n-1] > ' ' {
		return value
	}
	return bytes.TrimSpace(value)
}

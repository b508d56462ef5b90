package main

import (
	"bufio"
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/spf13/cobra"

	"github.com/hllmesh/hllmesh/cmd/hllmesh/internal/show"
	"github.com/hllmesh/hllmesh/hllset/atomicfile"
	"github.com/hllmesh/hllmesh/hllset/bundle"
	"github.com/hllmesh/hllmesh/hllset/tokens"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/query"
)

// standard names standard input or output in place of a file.
const standard = "-"

// A kind is what a file holds.
type kind int

const (
	tokenFile kind = iota
	bundleFile
	outlineFile
)

// An input is an open file whose kind is known.
type input struct {
	io.Reader
	// name is for messages. Filename is empty for standard input.
	name, filename string
	kind           kind
	close          func()
}

func (a *app) open(ctx context.Context, path string) (*input, error) {
	in := &input{name: "standard input", close: func() {}}
	var source io.Reader = interruptible{ctx, a.stdin}
	if path == standard && a.stdinUsed {
		return nil, errors.New("standard input can be read only once: save it to a file")
	} else if path == standard {
		a.stdinUsed = true
	} else {
		file, err := os.Open(path)
		if failure, found := errors.AsType[*fs.PathError](err); found {
			return nil, fmt.Errorf("cannot read %s: %w", path, failure.Err)
		}
		stop := context.AfterFunc(ctx, func() { _ = file.Close() })
		in.name, in.filename, source = path, path, file
		in.close = func() { stop(); _ = file.Close() }
	}
	buffered := bufio.NewReader(source)
	head, err := buffered.Peek(len(outlineStart) + 16)
	if err != nil && !errors.Is(err, io.EOF) {
		in.close()
		return nil, cmp.Or(ctx.Err(), err)
	}
	in.Reader, in.kind = buffered, kindOf(path, head)
	return in, nil
}

const outlineStart = `{"format":"hllmesh-outline"`

// kindOf takes a file named .hll for a bundle whatever it holds, so that a
// damaged one is never counted as text.
func kindOf(path string, head []byte) kind {
	switch {
	case bytes.HasPrefix(head, []byte(bundle.Magic)) || strings.EqualFold(filepath.Ext(path), ".hll"):
		return bundleFile
	case bytes.HasPrefix(bytes.Join(bytes.Fields(head), nil), []byte(outlineStart)):
		return outlineFile
	}
	return tokenFile
}

// reading calls read on a file, and names the file in its error.
func (a *app) reading(ctx context.Context, path string, read func(*input) error) error {
	in, err := a.open(ctx, path)
	if err != nil {
		return err
	}
	defer in.close()
	if err := read(in); err != nil {
		return cmp.Or(ctx.Err(), fmt.Errorf("%s: %w", in.name, err))
	}
	return nil
}

// An interruptible lets Ctrl-C end a read from a terminal or a silent pipe.
type interruptible struct {
	ctx context.Context
	r   io.Reader
}

func (i interruptible) Read(p []byte) (int, error) {
	var n int
	done := make(chan error, 1)
	go func() {
		var err error
		n, err = i.r.Read(p)
		done <- err
	}()
	select {
	case err := <-done:
		return n, err
	case <-i.ctx.Done():
		return 0, i.ctx.Err()
	}
}

// inputFlags say which values of a file are tokens, and of which set.
type inputFlags struct{ api.Input }

func (f *inputFlags) register(cmd *cobra.Command) {
	cmd.Flags().StringVar(&f.Set, "set", "", "the `name` of the set that the tokens go to (default: the file's)")
	cmd.Flags().StringVar(&f.Column, "column", "", "the `column` of a table that holds the tokens (default: each is a set)")
	cmd.Flags().StringVar(&f.By, "by", "", "make one set for each value of this `column`")
	cmd.MarkFlagsMutuallyExclusive("set", "by")
}

var errOutline = errors.New("this is an outline, which holds no tokens and no fingerprints: only align reads it")

// tokens passes the tokens of an input to a sink.
func (f *inputFlags) tokens(in *input, sink tokens.Sink) (tokens.Summary, error) {
	switch in.kind {
	case bundleFile:
		return tokens.Summary{}, errors.New("this is a bundle, and tokens are needed here")
	case outlineFile:
		return tokens.Summary{}, errOutline
	default:
		options := f.Input
		options.Filename = in.filename
		return query.ReadInput(in, options, sink)
	}
}

func (a *app) noteRead(in *input, read tokens.Summary) {
	unit := "line"
	if read.Format != "lines" {
		unit = "row"
	}
	a.note("%s: %s in %s", in.name, show.Plural(read.Tokens, "token"), show.Plural(read.Rows, unit))
}

// writeFile writes an output file whole or not at all.
func (a *app) writeFile(path string, write func(io.Writer) error) error {
	if path == standard {
		return write(a.stdout)
	}
	return atomicfile.Write(path, 0o666, write)
}

// written reports on an output file, unless that was standard output.
func (a *app) written(path string, sets int) error {
	if path == standard {
		return nil
	}
	result := struct {
		Output string `json:"output"`
		Sets   int    `json:"sets"`
	}{path, sets}
	return present(a, result, func(p *show.Page) { p.Line("Wrote %s to %s.", show.Plural(sets, "set"), path) })
}

func (a *app) writeBundle(path string, sets []bundle.Set) error {
	if path == standard && show.IsTerminal(a.stdout) {
		return usagef("a bundle is not text: redirect standard output, or name a file")
	}
	if err := a.writeFile(path, func(w io.Writer) error { return bundle.Write(w, sets) }); err != nil {
		return err
	}
	return a.written(path, len(sets))
}

func isFile(path string) bool {
	info, err := os.Stat(path)
	return path == standard || err == nil && !info.IsDir()
}

// looksLikeFile reports whether an argument was most likely meant as a file.
func looksLikeFile(arg string) bool {
	switch strings.ToLower(filepath.Ext(arg)) {
	case ".txt", ".csv", ".tsv", ".gz", ".hll":
		return true
	}
	return false
}

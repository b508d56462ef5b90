package backupfile

import (
	"bytes"
	"errors"
	"io"
	"reflect"
	"strings"
	"testing"
	"testing/iotest"
)

// Package backup tests the bytes against their specification, and damage at every place.

func readAll(file []byte) (records []Record, err error) {
	err = Read(bytes.NewReader(file), func(r Record) error {
		records = append(records, r)
		return nil
	})
	return records, err
}

func fileOf(t *testing.T, records ...Record) []byte {
	t.Helper()
	var file bytes.Buffer
	fill := func(add func(Record) error) (err error) {
		for _, record := range records {
			err = errors.Join(err, add(record))
		}
		return err
	}
	if err := Write(&file, fill); err != nil {
		t.Fatal(err)
	}
	return file.Bytes()
}

func TestRecordsComeBackInTheirOrder(t *testing.T) {
	want := []Record{
		{Kind: Sketch, Key: bytes.Repeat([]byte{7}, SketchKeySize), Value: bytes.Repeat([]byte("bits"), bufferSize)},
		{Kind: Catalog, Key: []byte("set/a"), Value: []byte("abc")},
	}
	got, err := readAll(fileOf(t, want...))
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %d records and %v, want the %d that were written", len(got), err, len(want))
	}
}

func TestARecordThatNoNodeWritesIsNeverVisited(t *testing.T) {
	for name, record := range map[string]Record{
		"an unknown kind":          {Kind: Sketch + 1, Key: []byte("k")},
		"a sketch with a long key": {Kind: Sketch, Key: make([]byte, SketchKeySize+1)},
	} {
		if got, err := readAll(fileOf(t, record)); !errors.Is(err, errDamaged) || got != nil {
			t.Errorf("%s: got %v and %v", name, got, err)
		}
	}
}

func TestBytesAfterTheEndAreRefusedHoweverLateTheyCome(t *testing.T) {
	file := fileOf(t, Record{Kind: Catalog, Key: []byte("set/a"), Value: []byte("abc")})
	longer := io.MultiReader(bytes.NewReader(file), strings.NewReader("x"))
	if err := Read(longer, func(Record) error { return nil }); !errors.Is(err, errDamaged) {
		t.Errorf("got %v", err)
	}
}

func TestADownloadThatBreaksOffIsCutShort(t *testing.T) {
	file := fileOf(t, Record{Kind: Catalog, Key: []byte("set/a"), Value: []byte("abc")})
	for _, length := range []int{len(magic) + 4, len(file)} {
		broken := io.MultiReader(bytes.NewReader(file[:length]), iotest.ErrReader(io.ErrUnexpectedEOF))
		if err := Read(broken, func(Record) error { return nil }); !errors.Is(err, errDamaged) {
			t.Errorf("after %d bytes, got %v", length, err)
		}
	}
}

func TestAValueOfManyPiecesComesBackWhole(t *testing.T) {
	want := []Record{{Kind: Catalog, Key: []byte("k"), Value: bytes.Repeat([]byte("abc"), readStep)}}
	got, err := readAll(fileOf(t, want...))
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %d records and %v", len(got), err)
	}
}

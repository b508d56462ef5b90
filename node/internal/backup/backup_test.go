package backup

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io"
	"reflect"
	"slices"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/gossip"
)

const (
	magic     = "\x89HLLMESH BACKUP\n"
	sketchKey = "twenty-five bytes of key."
	damaged   = "the backup is damaged or cut short"
)

var (
	catalog  = []consensus.Record{{Key: "set/a", Value: []byte("abc")}}
	sketches = []gossip.Record{{Key: gossip.Key([]byte(sketchKey)), Data: []byte("bits")}}
)

func catalogRecords(yield func(consensus.Record, error) bool) { yield(catalog[0], nil) }

func visitSketches(visit func(gossip.Record) error) error { return visit(sketches[0]) }

// sample is the backup of catalog and sketches, as docs/formats.md specifies it.
var sample = fileOf(
	"\x01" + "\x00\x00\x00\x05" + "\x00\x00\x00\x03" + "set/a" + "abc" +
		"\x02" + "\x00\x00\x00\x19" + "\x00\x00\x00\x04" + sketchKey + "bits")

// fileOf puts some records between the start of a backup and its end.
func fileOf(records string) []byte {
	file := []byte(magic + "\x01" + records + "\x00" + "\x00\x00\x00\x00" + "\x00\x00\x00\x00")
	sum := sha256.Sum256(file)
	return append(file, sum[:]...)
}

// readAll returns the records of a backup as a list.
func readAll(r io.Reader, visit func(gossip.Record) error) (catalog []consensus.Record, err error) {
	for record, err := range Records(r, visit) {
		if err != nil {
			return nil, err
		}
		catalog = append(catalog, record)
	}
	return catalog, nil
}

func readError(r io.Reader) error {
	_, err := readAll(r, func(gossip.Record) error { return nil })
	return err
}

func TestWriteFollowsTheFormat(t *testing.T) {
	var file bytes.Buffer
	if err := Write(&file, catalogRecords, visitSketches); err != nil {
		t.Fatal(err)
	}
	if !bytes.Equal(file.Bytes(), sample) {
		t.Errorf("got  %q\nwant %q", file.Bytes(), sample)
	}
}

func TestReadGivesWhatWasWritten(t *testing.T) {
	var visited []gossip.Record
	got, err := readAll(bytes.NewReader(sample), func(r gossip.Record) error {
		visited = append(visited, r)
		return nil
	})
	if err != nil || !reflect.DeepEqual(got, catalog) {
		t.Errorf("got the catalog %+v and the error %v", got, err)
	}
	want := []gossip.Record{{Key: sketches[0].Key, Data: []byte("bits")}}
	if !reflect.DeepEqual(visited, want) {
		t.Errorf("got the sketches %+v, want %+v", visited, want)
	}
}

func TestDamageAnywhereIsFound(t *testing.T) {
	for at := range sample {
		changed := slices.Clone(sample)
		changed[at] ^= 1 << (at % 8)
		if readError(bytes.NewReader(changed)) == nil {
			t.Errorf("a flipped bit in byte %d goes unnoticed", at)
		}
		if err := readError(bytes.NewReader(sample[:at])); err == nil || !strings.Contains(err.Error(), damaged) {
			t.Errorf("cut to %d bytes, the backup gives the error %v", at, err)
		}
	}
}

func TestReadSaysWhatIsWrong(t *testing.T) {
	for _, test := range []struct{ name, file, want string }{
		{"another kind of file", strings.Repeat("text\n", 10), "this is no backup of hllmesh"},
		{"an empty file", "", "this is no backup of hllmesh\n" + damaged},
		{"a later version", magic + "\x02", "the backup has format version 2: it is damaged, or needs a newer hllmesh"},
		{"an unknown kind of record", string(fileOf("\x03\x00\x00\x00\x00\x00\x00\x00\x00")), damaged},
		{"a sketch with a short key", string(fileOf("\x02\x00\x00\x00\x01\x00\x00\x00\x00k")), damaged},
		{"a byte after the end", string(sample) + "x", damaged},
	} {
		err := readError(strings.NewReader(test.file))
		if err == nil || err.Error() != test.want {
			t.Errorf("%s gives the error %v, want %s", test.name, err, test.want)
		}
	}
}

func TestReadPassesOnTheErrorsOfOthers(t *testing.T) {
	failure := errors.New("the disk failed")

	failing := io.MultiReader(bytes.NewReader(sample[:30]), iotest.ErrReader(failure))
	if err := readError(failing); !errors.Is(err, failure) {
		t.Errorf("a reader that fails gives the error %v", err)
	}

	_, err := readAll(bytes.NewReader(sample), func(gossip.Record) error { return failure })
	if !errors.Is(err, failure) {
		t.Errorf("a visitor that fails gives the error %v", err)
	}
}

// A fullDisk takes so many bytes, and then fails.
type fullDisk struct{ room int }

var errFull = errors.New("the disk is full")

func (d *fullDisk) Write(p []byte) (int, error) {
	if len(p) > d.room {
		return 0, errFull
	}
	d.room -= len(p)
	return len(p), nil
}

func TestWriteReportsAFullDisk(t *testing.T) {
	for _, room := range []int{0, len(sample) - 1} {
		if err := Write(&fullDisk{room}, catalogRecords, visitSketches); !errors.Is(err, errFull) {
			t.Errorf("with room for %d bytes, the error is %v", room, err)
		}
	}
}

func TestABackupWhoseSketchesCannotAllBeReadIsNotWhole(t *testing.T) {
	failure := errors.New("the disk failed")
	large := gossip.Record{Data: make([]byte, 1<<20)}
	var file bytes.Buffer
	err := Write(&file, catalogRecords, func(visit func(gossip.Record) error) error {
		return errors.Join(visit(large), failure)
	})
	if !errors.Is(err, failure) || file.Len() == 0 {
		t.Errorf("got %d bytes and %v, want the first records and %v", file.Len(), err, failure)
	}
	if err := readError(&file); err == nil || err.Error() != damaged {
		t.Errorf("reading it gives %v", err)
	}
}

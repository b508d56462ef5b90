package atomicfile_test

import (
	"errors"
	"fmt"
	"io"
	"log"
	"os"
	"path/filepath"

	"github.com/hllmesh/hllmesh/hllset/atomicfile"
)

func Example() {
	dir, err := os.MkdirTemp("", "example")
	if err != nil {
		log.Fatal(err)
	}
	path := filepath.Join(dir, "file")
	for _, failure := range []error{nil, errors.New("interrupted")} {
		fmt.Println(atomicfile.Write(path, 0o600, func(w io.Writer) error {
			fmt.Fprint(w, "written before ", failure)
			return failure
		}))
	}
	content, _ := os.ReadFile(path)
	files, _ := os.ReadDir(dir)
	fmt.Printf("%d file: %s (%v)\n", len(files), content, os.RemoveAll(dir))
	// Output:
	// <nil>
	// interrupted
	// 1 file: written before <nil> (<nil>)
}

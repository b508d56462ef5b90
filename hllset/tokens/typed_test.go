package tokens_test

import (
	"bytes"
	"io"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/parquet-go/parquet-go"
	"github.com/xuri/excelize/v2"

	"github.com/hllmesh/hllmesh/hllset/tokens"
)

var (
	midnight  = time.Date(2026, 12, 21, 0, 0, 0, 0, time.UTC)
	afternoon = midnight.Add(13*time.Hour + 5*time.Minute)
)

// typed is what each typed format must give for the same two rows.
const typed = "at: 2026-12-21|2026-12-21T13:05:00Z; code: 007|42; id: 1234567890123456789|42; none: ; paid: false|true; price: 0.1|42"

func workbook(moreSheets ...string) []byte {
	f := excelize.NewFile()
	must(f.NewSheet("Empty"))
	rows := [][]any{{"Customers"}, nil, {"id", "code", "price", "paid", "at", "none"}, {42, "007", 0.1, true, midnight}, {"1234567890123456789", "42", 42.0, false, afternoon}}
	for _, sheet := range append(moreSheets, "Sheet1") {
		must(f.NewSheet(sheet))
		for i, row := range rows {
			must(0, f.SetSheetRow(sheet, must(excelize.CoordinatesToCellName(1, i+1)), &row))
		}
	}
	return must(f.WriteToBuffer()).Bytes()
}

func writeParquet[Row any](rows ...Row) []byte {
	var out bytes.Buffer
	must(0, parquet.Write(&out, rows, parquet.MaxRowsPerRowGroup(5000), parquet.PageBufferSize(4096)))
	return out.Bytes()
}

func parquetFile() []byte {
	type row struct {
		ID    int64     `parquet:"id"`
		Code  string    `parquet:"code,dict"`
		Price float32   `parquet:"price"`
		Paid  bool      `parquet:"paid"`
		At    time.Time `parquet:"at,timestamp(millisecond)"`
		None  *string   `parquet:"none"`
	}
	return writeParquet(row{42, "007", 0.1, true, midnight, nil}, row{1234567890123456789, "42", 42, false, afternoon, nil})
}

func TestTypedValuesHaveOneSpelling(t *testing.T) {
	check(t, "xlsx", string(workbook()), file("x"), typed)
	check(t, "Parquet", string(parquetFile()), file("x"), typed)
	check(t, "gzipped Parquet", gzipped(string(parquetFile())), file("x"), typed)
	check(t, "CSV", "id,code,price,paid,at,none\n42,007,0.1,true,2026-12-21,\n1234567890123456789,42,42,false,2026-12-21T13:05:00Z,\n", file("x"), typed)
}

func TestSheets(t *testing.T) {
	book := string(workbook("July"))
	check(t, "by name", book, tokens.Options{Sheet: "july", Columns: []string{"id"}, By: "paid"}, "false: 1234567890123456789; true: 42")
	for sheet, want := range map[string]string{"": "--sheet", "May": `the sheets are "Sheet1", "Empty", "July"`} {
		if _, _, err := read(strings.NewReader(book), tokens.Options{Sheet: sheet}); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("sheet %q gives %v", sheet, err)
		}
	}
}

func TestNestedParquet(t *testing.T) {
	type item struct {
		SKU  uint32 `parquet:"sku"`
		Shop string `parquet:"shop"`
	}
	type row struct {
		User  [16]byte `parquet:"user,uuid"`
		Sum   int64    `parquet:"sum,decimal(2:18)"`
		Day   int32    `parquet:"day,date"`
		Items []item   `parquet:"items,list"`
	}
	content := string(writeParquet(row{[16]byte{15: 1}, -150, 20808, []item{{1 << 31, "a"}, {2, "b"}}}, row{[16]byte{15: 1}, 4200, 0, nil}))
	check(t, "each column", content, file("x"), "day: 1970-01-01|2026-12-21; items.shop: a|b; items.sku: 2|2147483648; sum: -1.5|42; user: 00000000-0000-0000-0000-000000000001")
	check(t, "pairs", content, tokens.Options{Columns: []string{"items.sku"}, By: "items.shop"}, "a: 2147483648; b: 2")
	check(t, "a list of sets", content, tokens.Options{Columns: []string{"sum"}, By: "items.shop", SkipBad: true}, "a: -1.5; b: -1.5")
}

type countingFile struct {
	*bytes.Reader
	read int
}

func (f *countingFile) ReadAt(p []byte, at int64) (int, error) {
	f.read += len(p)
	return f.Reader.ReadAt(p, at)
}

func TestParquetReadsOnlyTheNeededColumns(t *testing.T) {
	type row struct {
		ID   int32
		Bulk string
	}
	rows := make([]row, 20_000)
	for i := range rows {
		rows[i] = row{int32(i), strings.Repeat("x", 200)}
	}
	f := &countingFile{Reader: bytes.NewReader(writeParquet(rows...))}
	if summary := must(tokens.Read(f, column("id"), discard)); summary.Tokens != 20_000 || int64(f.read) > f.Size()/10 {
		t.Errorf("%d tokens from %d of %d bytes", summary.Tokens, f.read, f.Size())
	}
	for size := f.Size() - 1; size > 1<<20; size /= 2 {
		if _, err := tokens.Read(io.NewSectionReader(f, 0, size), column("id"), discard); err == nil {
			t.Errorf("the first %d bytes are taken for a whole file", size)
		}
	}
}

func TestFolders(t *testing.T) {
	dir := t.TempDir()
	for _, name := range []string{"b.txt", "a/part-1.csv", "a/_SUCCESS", ".DS_Store", ".git/config"} {
		must(0, os.MkdirAll(filepath.Dir(filepath.Join(dir, name)), 0o700))
		must(0, os.WriteFile(filepath.Join(dir, name), nil, 0o600))
	}
	if got := must(tokens.Files(dir)); !slices.Equal(got, []string{filepath.Join(dir, "a", "part-1.csv"), filepath.Join(dir, "b.txt")}) {
		t.Errorf("got %v", got)
	}
	if _, err := tokens.Files(t.TempDir()); err == nil {
		t.Error("an empty folder is no error")
	}
}

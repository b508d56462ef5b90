package tokens

import (
	"archive/zip"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"regexp"
	"slices"
	"strconv"
	"strings"
)

const (
	// maxSmallPart is for the parts of a workbook that are read whole.
	maxSmallPart = 64 << 20
	// maxStrings is the memory for the strings that a workbook's cells share.
	maxStrings = 1 << 30
)

// A workbook is all that the cells of an xlsx file refer to. Spreadsheet libraries
// either hold a whole sheet in memory or hide a cell's type, which its spelling depends on.
type workbook struct {
	archive *zip.Reader
	size    int64
	strings [][]byte
	// isDate has an entry for each style.
	isDate   []bool
	from1904 bool
}

type sheetEntry struct {
	Name     string `xml:"name,attr"`
	State    string `xml:"state,attr"`
	Relation string `xml:"id,attr"`
}

func notWorkbook(err error) error {
	return fmt.Errorf("this is no intact xlsx workbook (%s); if it is another kind of zip file, unpack it", err.Error())
}

// part calls read with a decoder of one file in the archive.
func (w *workbook) part(name string, limit int64, read func(*xml.Decoder, *recordGuard) error) error {
	file, err := w.archive.Open(name)
	if err != nil {
		return err
	}
	defer io.Closer(file).Close()
	if info, err := file.Stat(); err != nil || info.Size() > limit || info.Size() < 0 {
		return cmp.Or(err, fmt.Errorf("%s expands to more than %d MiB", name, limit>>20))
	}
	guard := &recordGuard{r: file}
	return read(xml.NewDecoder(guard), guard)
}

func decodePart[Content any](w *workbook, name string, into *Content) error {
	return w.part(name, maxSmallPart, func(d *xml.Decoder, guard *recordGuard) error {
		guard.held = -maxSmallPart
		return d.Decode(into)
	})
}

// open reads what the cells refer to, and returns the name and the file of the wanted sheet.
func (w *workbook) open(wanted string) (name, file string, err error) {
	var book struct {
		Properties struct {
			From1904 bool `xml:"date1904,attr"`
		} `xml:"workbookPr"`
		Sheets []sheetEntry `xml:"sheets>sheet"`
	}
	var relations struct {
		All []struct {
			ID     string `xml:"Id,attr"`
			Target string `xml:"Target,attr"`
		} `xml:"Relationship"`
	}
	if err := cmp.Or(decodePart(w, "xl/workbook.xml", &book), decodePart(w, "xl/_rels/workbook.xml.rels", &relations)); err != nil {
		return "", "", notWorkbook(err)
	}
	files := make(map[string]string)
	for _, r := range relations.All {
		if files[r.ID] = strings.TrimPrefix(r.Target, "/"); !strings.HasPrefix(r.Target, "/") {
			files[r.ID] = path.Join("xl", r.Target)
		}
	}
	sheet, err := w.choose(book.Sheets, files, wanted)
	if err != nil {
		return "", "", err
	}
	w.from1904 = book.Properties.From1904
	for _, err := range []error{w.readStyles(), w.readStrings()} {
		if err != nil && !errors.Is(err, fs.ErrNotExist) {
			return "", "", notWorkbook(err)
		}
	}
	return sheet.Name, files[sheet.Relation], nil
}

// choose returns the wanted sheet, or else the only one that is visible and has cells.
func (w *workbook) choose(sheets []sheetEntry, files map[string]string, wanted string) (sheetEntry, error) {
	var names []string
	for _, sheet := range sheets {
		if names = append(names, sheet.Name); wanted != "" && sameName(cleanName([]byte(sheet.Name)), wanted) {
			return sheet, nil
		}
	}
	if n, err := strconv.Atoi(wanted); err == nil && n >= 1 && n <= len(sheets) {
		return sheets[n-1], nil
	} else if wanted != "" || len(sheets) == 0 {
		return sheetEntry{}, fmt.Errorf("there is no sheet %q: the sheets are %s", wanted, listNames(names))
	}
	used := slices.DeleteFunc(slices.Clone(sheets[:min(len(sheets), 1000)]), func(sheet sheetEntry) bool {
		return sheet.State != "" && sheet.State != "visible" || w.rows(files[sheet.Relation], func(*sheetRow) error { return io.EOF }) == nil
	})
	if len(used) > 1 {
		return sheetEntry{}, fmt.Errorf("say with --sheet which sheet to read: %s", listNames(names))
	}
	return append(used, sheets[0])[0], nil
}

// literal matches the parts of a number format that are no placeholders.
var literal = regexp.MustCompile(`"[^"]*"|\[[^]]*\]|[\\_*].`)

func (w *workbook) readStyles() error {
	type format struct {
		ID   int    `xml:"numFmtId,attr"`
		Code string `xml:"formatCode,attr"`
	}
	var styles struct {
		Custom []format `xml:"numFmts>numFmt"`
		Cells  []format `xml:"cellXfs>xf"`
	}
	err := decodePart(w, "xl/styles.xml", &styles)
	custom := make(map[int]string)
	for _, f := range styles.Custom {
		custom[f.ID] = f.Code
	}
	for _, cell := range styles.Cells {
		id := cell.ID
		isDate := id >= 14 && id <= 22 || id >= 27 && id <= 36 || id >= 45 && id <= 47 || id >= 50 && id <= 58
		if code, isCustom := custom[id]; isCustom {
			isDate = strings.ContainsAny(strings.ToLower(literal.ReplaceAllString(code, "")), "ymdhs")
		}
		w.isDate = append(w.isDate, isDate)
	}
	return err
}

// A richText is a string, whole or in runs. Its phonetic guide is no part of it.
type richText struct {
	Whole string   `xml:"t"`
	Runs  []string `xml:"r>t"`
}

// escaped matches a character that XML cannot hold.
var escaped = regexp.MustCompile(`_x[[:xdigit:]]{4}_`)

func (t richText) bytes() []byte {
	text := t.Whole + strings.Join(t.Runs, "")
	if strings.Contains(text, "_x") {
		text = strings.ReplaceAll(escaped.ReplaceAllStringFunc(text, func(code string) string {
			r, _ := strconv.ParseUint(code[2:6], 16, 16) // as the pattern makes sure
			return string(rune(r))
		}), "\r\n", "\n")
	}
	return []byte(text)
}

func (w *workbook) readStrings() error {
	size := 0
	return elements(w, "xl/sharedStrings.xml", "si", func(t *richText) error {
		w.strings = append(w.strings, t.bytes())
		if size += len(w.strings[len(w.strings)-1]) + 32; size > maxStrings {
			return fmt.Errorf("its strings take more than %d MiB", maxStrings>>20)
		}
		return nil
	})
}

// elements streams those of one name from a part.
func elements[Element any](w *workbook, part, name string, visit func(*Element) error) error {
	return w.part(part, freeExpansion+maxRatio*w.size, func(d *xml.Decoder, guard *recordGuard) error {
		for {
			token, err := d.Token()
			if errors.Is(err, io.EOF) {
				return nil
			} else if start, isStart := token.(xml.StartElement); isStart && start.Name.Local == name {
				element := new(Element)
				if err = d.DecodeElement(element, &start); err == nil {
					err = visit(element)
				}
				guard.held = 0
			}
			if err != nil {
				return err
			}
		}
	})
}

package tokens

import (
	"errors"
	"fmt"
	"io"
	"math"
	"math/big"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/parquet-go/parquet-go"
	"github.com/parquet-go/parquet-go/format"
)

// A parquetError is the library's, as opposed to the sink's or the plan's.
type parquetError struct{ error }

func (e parquetError) Error() string {
	return "the Parquet file is damaged or cut short: " + e.error.Error()
}

func readParquet(r *reading, src *source) (err error) {
	defer func() {
		if cause := recover(); cause != nil { // as the library does on some damage
			err = parquetError{fmt.Errorf("%v", cause)}
		}
	}()
	content, err := src.whole()
	if err != nil {
		return err
	}
	file, err := parquet.OpenFile(content, content.Size(), parquet.SkipPageIndex(true), parquet.SkipBloomFilters(true))
	if err != nil {
		return parquetError{err}
	}
	paths := file.Schema().Columns()
	if len(paths) > MaxColumns {
		return fmt.Errorf("the table has %d columns, and at most %d are read", len(paths), MaxColumns)
	}
	names, lists := make([]string, len(paths)), make([]string, len(paths))
	for i, path := range paths {
		names[i] = strings.NewReplacer(".list.element", "", ".list.item", "", ".bag.array_element", "", ".key_value", "").Replace(cleanName([]byte(strings.Join(path, "."))))
		if leaf, _ := file.Schema().Lookup(path...); leaf.MaxRepetitionLevel > 0 {
			lists[i] = path[0]
		}
	}
	p, err := r.planFor(names)
	if err != nil {
		return err
	}
	var expanded float64
	for _, group := range file.Metadata().RowGroups {
		for _, column := range p.used {
			expanded += float64(max(group.Columns[column].MetaData.TotalUncompressedSize, group.Columns[column].MetaData.NumValues/8))
		}
	}
	if expanded > freeExpansion+maxRatio*float64(content.Size()) {
		return fmt.Errorf("the Parquet data expands more than %d times, which real data does not", maxRatio)
	}
	for _, group := range file.RowGroups() {
		if err := readRowGroup(p, group, lists); err != nil {
			return err
		}
	}
	return nil
}

// readRowGroup reads the columns that the plan uses. Lists names the list that each column lies in, if any.
func readRowGroup(p *plan, group parquet.RowGroup, lists []string) (err error) {
	cursors := make([]*cursor, len(p.names))
	for _, column := range p.used {
		chunk := group.ColumnChunks()[column]
		cursors[column] = &cursor{pages: chunk.Pages(), spell: speller(chunk.Type())}
		defer cursors[column].close()
	}
	// The fields of one list's elements go together, element by element.
	paired := slices.DeleteFunc(slices.Clone(p.used), func(column int) bool {
		return p.key == nil || lists[column] == "" || !slices.ContainsFunc(p.used, func(other int) bool { return other != column && lists[other] == lists[column] })
	})
	row := make([][][]byte, len(p.names))
	for range group.NumRows() {
		for _, column := range p.used {
			if row[column], err = cursors[column].row(row[column][:0]); err != nil {
				return err
			}
		}
		if p.summary.Rows++; len(paired) == 0 {
			err = p.lists(row)
		} else {
			err = inPairs(p, row, paired)
		}
		if err = p.at("row", p.summary.Rows, err); err == nil && p.summary.Rows%batchSize == 0 {
			err = p.flush()
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func inPairs(p *plan, row [][][]byte, paired []int) error {
	element := slices.Clone(row)
	for i := range row[paired[0]] {
		for _, column := range paired {
			if len(row[column]) != len(row[paired[0]]) {
				return errors.New("those columns lie in lists of different lengths, so their values do not pair up")
			}
			element[column] = row[column][i : i+1]
		}
		if err := p.lists(element); err != nil {
			return err
		}
	}
	return nil
}

// A cursor reads one column, row by row.
type cursor struct {
	pages  parquet.Pages
	page   parquet.Page
	values parquet.ValueReader
	room   [256]parquet.Value
	ahead  []parquet.Value
	spell  func(parquet.Value) []byte
}

func (c *cursor) close() {
	parquet.Release(c.page)
	_ = c.pages.Close() // they were only read
}

// row appends the values of the next row, with nil for a null.
func (c *cursor) row(values [][]byte) ([][]byte, error) {
	for {
		if err := c.fill(); errors.Is(err, io.EOF) && len(values) > 0 {
			return values, nil
		} else if err != nil {
			return nil, parquetError{err}
		} else if c.ahead[0].RepetitionLevel() == 0 && len(values) > 0 {
			return values, nil
		} else if len(values) == maxCombinations {
			return nil, fmt.Errorf("a list has more than %d values", maxCombinations)
		}
		var value []byte
		if !c.ahead[0].IsNull() {
			value = c.spell(c.ahead[0])
		}
		if len(value) > MaxLine {
			return nil, fmt.Errorf("a value is longer than %d bytes", MaxLine)
		}
		values, c.ahead = append(values, value), c.ahead[1:]
	}
}

func (c *cursor) fill() (err error) {
	for len(c.ahead) == 0 {
		if c.values == nil {
			parquet.Release(c.page)
			if c.page, err = c.pages.ReadPage(); err != nil {
				return err
			}
			c.values = c.page.Values()
		}
		n, err := c.values.ReadValues(c.room[:])
		if c.ahead = c.room[:n]; errors.Is(err, io.EOF) || n == 0 && err == nil {
			c.values = nil
		} else if err != nil {
			return err
		}
	}
	return nil
}

// speller returns how the values of a type are spelled.
func speller(t parquet.Type) func(parquet.Value) []byte {
	var logical format.LogicalTypeValue
	if t.LogicalType() != nil {
		logical = t.LogicalType().Value
	}
	switch l := logical.(type) {
	case *format.DateType:
		return func(v parquet.Value) []byte { return spellTime(time.Unix(24*60*60*whole(v), 0)) }
	case *format.TimestampType:
		return func(v parquet.Value) []byte { return spellTime(moment(whole(v), l.Unit)) }
	case *format.TimeType:
		return func(v parquet.Value) []byte { return moment(whole(v), l.Unit).AppendFormat(nil, clockLayout) }
	case *format.DecimalType:
		return func(v parquet.Value) []byte { return spellDecimal(v, int(min(max(l.Scale, 0), 1000))) }
	case *format.UUIDType:
		return func(v parquet.Value) []byte {
			b := v.ByteArray()
			return fmt.Appendf(nil, "%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:])
		}
	case *format.IntType:
		if !l.IsSigned {
			return func(v parquet.Value) []byte {
				return strconv.AppendUint(nil, uint64(whole(v))&(math.MaxUint64>>(64-max(l.BitWidth, 8))), 10)
			}
		}
	}
	return spellPhysical
}

func whole(v parquet.Value) int64 {
	if v.Kind() == parquet.Int32 {
		return int64(v.Int32())
	}
	return v.Int64()
}

func moment(n int64, unit format.TimeUnit) time.Time {
	perSecond := int64(time.Second / unit.Value.Duration())
	return time.Unix(n/perSecond, n%perSecond*int64(unit.Value.Duration())).UTC()
}

func spellPhysical(v parquet.Value) []byte {
	switch v.Kind() {
	case parquet.Boolean:
		return strconv.AppendBool(nil, v.Boolean())
	case parquet.Int32, parquet.Int64:
		return strconv.AppendInt(nil, whole(v), 10)
	case parquet.Int96: // the nanoseconds of a Julian day
		const unixEpoch = 2_440_588
		words := v.Int96()
		return spellTime(time.Unix(24*60*60*(int64(words[2])-unixEpoch), int64(words[1])<<32|int64(words[0])))
	case parquet.Float:
		return spellFloat(float64(v.Float()), 32)
	case parquet.Double:
		return spellFloat(v.Double(), 64)
	default:
		return slices.Clone(v.ByteArray())
	}
}

func spellDecimal(v parquet.Value, scale int) []byte {
	digits := new(big.Int)
	if v.Kind() == parquet.Int32 || v.Kind() == parquet.Int64 {
		digits.SetInt64(whole(v))
	} else if b := v.ByteArray(); digits.SetBytes(b).Bit(max(8*len(b)-1, 0)) == 1 {
		digits.Sub(digits, new(big.Int).Lsh(big.NewInt(1), uint(8*len(b))))
	}
	text := new(big.Rat).SetFrac(digits, new(big.Int).Exp(big.NewInt(10), big.NewInt(int64(scale)), nil)).FloatString(scale)
	if scale > 0 {
		text = strings.TrimSuffix(strings.TrimRight(text, "0"), ".")
	}
	return []byte(text)
}

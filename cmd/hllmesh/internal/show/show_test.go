package show

import (
	"strings"
	"testing"

	"github.com/hllmesh/hllmesh/hllset"
)

func TestATableLinesUpAndStaysText(t *testing.T) {
	table := NewTable("SET", ">ESTIMATE", "INTERVAL", "UNUSED")
	table.Count(hllset.Estimate{Value: 1234567.6, Low: 999.1, High: 2e6}, "東京")
	table.Count(hllset.Estimate{Value: 3.001, Low: 3, High: 3.5}, "a\x1b[2J\n\u202e")
	var out strings.Builder
	want := `SET                ESTIMATE  INTERVAL
東京              1,234,568  1,000 – 2,000,000
a\x1b[2J\n\u202e          3  3 – 3
`
	if err := To(&out, table.Print); err != nil || out.String() != want {
		t.Errorf("got:\n%s", &out)
	}
}

func TestCSVHasNumbersAndNoFormulas(t *testing.T) {
	table := NewTable("SET", ">FLUX", "95% INTERVAL")
	table.Count(hllset.Estimate{Value: -123_456, Low: -200_000, High: -0.2}, " =cmd|'/c calc'!A0")
	table.Row("a,b")
	var out strings.Builder
	if err := ToCSV(&out, table.Print); err != nil || out.String() != "set,flux,low,high\n' =cmd|'/c calc'!A0,-123456,-200000,-1\n\"a,b\",,,\n" {
		t.Errorf("got:\n%s", &out)
	}
}

package resp

import (
	"bytes"
	"slices"
	"strings"
	"testing"
)

func TestWhichTimeToLiveAnAdditionIsToldOf(t *testing.T) {
	t.Parallel()
	const none = 0
	for pipeline, want := range map[string][]int64{
		"pfadd a x; expireat a 4000000001":                                   {4000000001},
		"pfadd a x; pfadd b x; expireat b 4000000002; expireat a 4000000001": {4000000001, 4000000002},
		"pfadd a x; pfadd a y; expireat a 4000000001; expireat a 4000000002": {4000000001, none},
		"expireat a 4000000001; pfadd a x; expireat a 4000000002":            {4000000002},
		"pfadd a x; expireat a soon; expireat a 4000000001":                  {4000000001},
		"pfadd a x; expireat a 4000000001 nx; expireat a 4000000002":         {none},
		"pfadd a x; persist a; pfadd a y; expireat a 4000000001":             {none, none},
		"pfadd a x; expireat b 4000000001":                                   {none},
		"pfadd a x; expire a 1":                                              {none},
	} {
		var calls []call
		for command := range strings.SplitSeq(pipeline, ";") {
			words := bytes.Fields([]byte(command))
			calls = append(calls, call{command: lookUpCommand(words[0]), args: words[1:]})
		}
		var b batch
		b.parse(calls)
		b.announceExpiries(calls)

		var got []int64
		for _, addition := range b.additions {
			got = append(got, max(addition.Expires.Unix(), none))
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", pipeline, got, want)
		}
	}
}

package resp

import (
	"bytes"
	"slices"
	"strings"
	"testing"
)

// announce returns a batch as it is just before its write.
func announce(pipeline string) (*batch, []call) {
	var calls []call
	for command := range strings.SplitSeq(pipeline, ";") {
		words := bytes.Fields([]byte(command))
		calls = append(calls, call{command: lookUpCommand(words[0]), args: words[1:]})
	}
	b := new(batch)
	b.parseAdditions(calls)
	b.announceExpiries(calls)
	return b, calls
}

func TestWhichTimeToLiveAnAdditionIsToldOf(t *testing.T) {
	t.Parallel()
	const none = 0
	for pipeline, want := range map[string][]int64{
		"pfadd a x; expireat a 4000000001":                                   {4000000001},
		"pfadd a x; pfadd b x; expireat b 4000000002; expireat a 4000000001": {4000000001, 4000000002},
		"pfadd a x; pfadd a y; expireat a 4000000001; expireat a 4000000002": {4000000001, none},
		"expireat a 4000000001; pfadd a x; expireat a 4000000002":            {4000000002},
		"pfadd a x; expireat a soon; expireat a 4000000001":                  {none},
		"pfadd a x; expireat a 4000000001 nx; expireat a 4000000002":         {none},
		"pfadd a x; persist a; pfadd a y; expireat a 4000000001":             {none, none},
		"pfadd a x; expireat b 4000000001":                                   {none},
		"pfadd a x; expire a 1":                                              {none},
	} {
		b, _ := announce(pipeline)

		var got []int64
		for _, addition := range b.additions {
			got = append(got, max(addition.Expires.Unix(), none))
		}
		if !slices.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", pipeline, got, want)
		}
	}
}

func TestATimeThatItsKeyWasMadeWithIsNotGivenAgain(t *testing.T) {
	t.Parallel()
	b, calls := announce("pfadd new x; pfadd old x; expire new 60; expire old 60; persist new")
	b.additions[0].Created = true
	b.additions[0].HasExpiry = true

	b.parseExpiries(calls)
	if want := []part{{at: withKey}, {at: 0}, {at: 1}}; !slices.Equal(b.parts[2:], want) {
		t.Errorf("got %v, want %v", b.parts[2:], want)
	}
}

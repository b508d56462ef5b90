package resp

import (
	"cmp"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/node/api"
	"github.com/hllmesh/hllmesh/node/internal/site"
)

// nameOf returns the name of a key's set, which is the key itself if that is text. A
// byte that is not, and a backslash before an x, is spelled \xNN. The empty key is \x.
func nameOf(key []byte) string {
	text := string(key)
	if text == "" {
		return `\x`
	} else if utf8.ValidString(text) && !strings.Contains(text, `\x`) {
		return text
	}
	var name strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if r == utf8.RuneError && size == 1 || strings.HasPrefix(text, `\x`) {
			fmt.Fprintf(&name, `\x%02x`, text[0])
		} else {
			name.WriteString(text[:size])
		}
		text = text[size:]
	}
	return name.String()
}

// keyOf undoes nameOf.
func keyOf(name string) string {
	pieces := strings.Split(name, `\x`)
	for i, piece := range pieces[1:] {
		if code, err := strconv.ParseUint(piece[:min(len(piece), 2)], 16, 8); err == nil && len(piece) >= 2 {
			pieces[i+1] = string([]byte{byte(code)}) + piece[2:]
		}
	}
	return strings.Join(pieces, "")
}

func namesOf(keys [][]byte) []string {
	names := make([]string, len(keys))
	for i, key := range keys {
		names[i] = nameOf(key)
	}
	return names
}

// lookUp returns the set of each key, with the id 0 for one that is missing.
func (c *session) lookUp(keys [][]byte) ([]consensus.Set, error) {
	return c.site.LookUp(c.ctx, namesOf(keys))
}

func hasCode(err error, code api.Code) bool { return err != nil && site.Classify(err).Code == code }

func (c *session) del(args [][]byte) error {
	dropped, err := c.site.DropSets(c.ctx, namesOf(args))
	c.out.integer(int64(dropped))
	return err
}

func (c *session) exists(args [][]byte) error {
	sets, err := c.lookUp(args)
	c.out.integer(int64(len(slices.DeleteFunc(sets, func(s consensus.Set) bool { return s.ID == 0 }))))
	return err
}

// typeOf returns the type that Redis would give such a key.
func typeOf(set consensus.Set) string {
	switch {
	case set.ID == 0:
		return "none"
	case site.HasFilter(set):
		return "MBbloom--"
	case site.HasCounts(set):
		return "CMSk-TYPE"
	}
	return "string"
}

func (c *session) typeOf(args [][]byte) error {
	sets, err := c.lookUp(args)
	if err == nil {
		c.out.simple(typeOf(sets[0]))
	}
	return err
}

func (c *session) rename(args [][]byte) error {
	err := c.site.Rename(c.ctx, nameOf(args[0]), nameOf(args[1]))
	if hasCode(err, api.NotFound) {
		return redisError("ERR no such key")
	}
	c.out.simple("OK")
	return err
}

// visible returns the sets that the caller may see, in the order of their making.
func (c *session) visible() ([]consensus.Set, error) {
	sets, err := c.site.LookUpAll(c.ctx)
	slices.SortFunc(sets, func(a, b consensus.Set) int { return cmp.Compare(a.ID, b.ID) })
	return sets, err
}

func (c *session) dbsize([][]byte) error {
	sets, err := c.visible()
	c.out.integer(int64(len(sets)))
	return err
}

func (c *session) listKeys(sets []consensus.Set, pattern, kind string) error {
	if len(pattern) > maxPattern {
		return redisError(fmt.Sprintf("ERR a pattern takes at most %d bytes", maxPattern))
	}
	sets = slices.DeleteFunc(sets, func(s consensus.Set) bool {
		return !match(pattern, keyOf(s.Name)) || kind != "" && !strings.EqualFold(kind, typeOf(s))
	})
	c.out.array(len(sets))
	for _, set := range sets {
		c.out.bulk(keyOf(set.Name))
	}
	return nil
}

func (c *session) keys(args [][]byte) error {
	sets, err := c.visible()
	return cmp.Or(err, c.listKeys(sets, string(args[0]), ""))
}

// scan takes the id of a set as its cursor. Each call looks at every set, so it
// returns at least a twentieth of them, as the hint of COUNT allows.
func (c *session) scan(args [][]byte) error {
	cursor, err := strconv.ParseUint(string(args[0]), 10, 64)
	if err != nil {
		return redisError("ERR invalid cursor")
	} else if len(args)%2 == 0 {
		return errSyntax
	}
	count, pattern, kind := 10, "*", ""
	for option := range slices.Chunk(args[1:], 2) {
		switch value := string(option[1]); strings.ToUpper(string(option[0])) {
		case "MATCH":
			pattern = value
		case "TYPE":
			kind = value
		case "COUNT":
			if count, err = strconv.Atoi(value); err != nil {
				return errInteger
			} else if count < 1 {
				return errSyntax
			}
		default:
			return errSyntax
		}
	}
	sets, err := c.visible()
	count = max(count, len(sets)/20)
	sets = slices.DeleteFunc(sets, func(s consensus.Set) bool { return s.ID < cursor })
	if cursor = 0; len(sets) > count {
		sets, cursor = sets[:count], sets[count].ID
	}
	c.out.array(2)
	c.out.bulk(strconv.FormatUint(cursor, 10))
	return cmp.Or(err, c.listKeys(sets, pattern, kind))
}

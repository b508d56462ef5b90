package resp

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"

	"github.com/hllmesh/hllmesh/consensus"
	"github.com/hllmesh/hllmesh/hllset/bloom"
	"github.com/hllmesh/hllmesh/hllset/countmin"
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

// lookUp returns the set of each key as of now, with the id 0 for one that is missing.
func (c *session) lookUp(keys [][]byte) ([]consensus.Set, error) {
	names, sets := make([]string, len(keys)), make([]consensus.Set, len(keys))
	for i, key := range keys {
		if names[i] = nameOf(key); c.access.Check(names[i]) != nil {
			return nil, c.access.Check(names[i])
		}
	}
	err := c.refresh(names...)
	for i, name := range names {
		sets[i], _ = c.site.Catalog.Set(name)
		sets[i].Name = name
	}
	return sets, err
}

func isRefused(err error, reason consensus.Reason) bool {
	refusal, isRefusal := errors.AsType[*consensus.Refusal](err)
	return isRefusal && refusal.Reason == reason
}

func (c *session) drop(name string) (dropped bool, err error) {
	if err = c.site.Propose(c.ctx, consensus.Command{Drop: &consensus.Drop{Name: name}}); isRefused(err, consensus.NotFound) {
		return false, nil
	}
	return err == nil, err
}

func (c *session) del(args [][]byte) error {
	sets, err := c.lookUp(args)
	var count int64
	for i := 0; i < len(sets) && err == nil; i++ {
		var dropped bool
		if sets[i].ID != 0 {
			dropped, err = c.drop(sets[i].Name)
		}
		count += bit(dropped)
	}
	c.out.integer(count)
	return err
}

func (c *session) exists(args [][]byte) error {
	sets, err := c.lookUp(args)
	c.out.integer(int64(len(slices.DeleteFunc(sets, func(s consensus.Set) bool { return s.ID == 0 }))))
	return err
}

func hasFilter(set consensus.Set) bool {
	return set.Companions != nil && set.Companions.Sizes.Bloom != bloom.Spec{}
}

func hasCounts(set consensus.Set) bool {
	return set.Companions != nil && set.Companions.Sizes.CountMin != countmin.Spec{}
}

// typeOf returns the type that Redis would give such a key.
func typeOf(set consensus.Set) string {
	switch {
	case set.ID == 0:
		return "none"
	case hasFilter(set):
		return "MBbloom--"
	case hasCounts(set):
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
	sets, err := c.lookUp(args)
	if err == nil {
		err = c.site.Propose(c.ctx, consensus.Command{Rename: &consensus.Rename{From: sets[0].Name, To: sets[1].Name}})
	}
	if c.out.simple("OK"); isRefused(err, consensus.NotFound) {
		return redisError("ERR no such key")
	}
	return err
}

// visible returns the sets that the caller may see, in the order of their making.
func (c *session) visible() ([]consensus.Set, error) {
	if err := c.refresh(); err != nil {
		return nil, err
	}
	now := time.Now()
	sets := slices.DeleteFunc(c.site.Catalog.Sets(func(name string) bool { return c.access.Check(name) == nil }), func(s consensus.Set) bool { return isExpired(s, now) })
	slices.SortFunc(sets, func(a, b consensus.Set) int { return cmp.Compare(a.ID, b.ID) })
	return sets, nil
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

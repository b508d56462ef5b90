package api

import (
	"bytes"
	"cmp"
	"encoding/json"
	"errors"
	"fmt"

	"github.com/hllmesh/hllmesh/hllset/tokens"
)

// Tokens is a list of them. In JSON they may be numbers and booleans too, which are
// spelled as in a file. A null is no token.
type Tokens []string

// UnmarshalJSON implements [json.Unmarshaler].
func (t *Tokens) UnmarshalJSON(data []byte) error {
	if !bytes.Contains(data, []byte("null")) && json.Unmarshal(data, (*[]string)(t)) == nil {
		return nil
	}
	var values []json.RawMessage
	if json.Unmarshal(data, &values) != nil {
		return errors.New("tokens come in an array")
	}
	*t = nil
	for _, value := range values {
		token := string(value)
		switch value[0] {
		case 'n':
			continue
		case '[', '{':
			return errors.New("a token is a string, a number or a boolean")
		case '"':
			_ = json.Unmarshal(value, &token) // which has been parsed once
		case 't', 'f':
		default:
			token = tokens.SpellNumber(json.Number(token))
		}
		*t = append(*t, token)
	}
	return nil
}

// TokensBySet has the [Tokens] of each set. Where JSON names a set twice, both lists count.
type TokensBySet map[string][]string

// UnmarshalJSON implements [json.Unmarshaler].
func (s *TokensBySet) UnmarshalJSON(data []byte) error {
	decoder := json.NewDecoder(bytes.NewReader(data))
	if start, err := decoder.Token(); start == nil {
		return err
	} else if start != json.Delim('{') {
		return errors.New("sets come in an object, each name with an array of tokens")
	} else if *s == nil {
		*s = make(TokensBySet)
	}
	for decoder.More() {
		var list Tokens
		key, err := decoder.Token()
		name, _ := key.(string) // as every key is
		if err = cmp.Or(err, decoder.Decode(&list)); err != nil {
			return fmt.Errorf("set %.60q: %w", name, err)
		}
		(*s)[name] = append((*s)[name], list...)
	}
	return nil
}

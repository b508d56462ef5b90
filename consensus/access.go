package consensus

import (
	"maps"
	"slices"
)

// AdminRole is the role of an access token that may do anything.
const AdminRole = "admin"

// AddToken stores an access token.
type AddToken struct {
	Token AccessToken `msgpack:"token"`
	// First refuses the token if the site has any.
	First bool `msgpack:"first"`
}

func (s *state) addToken(c *AddToken) *Refusal {
	count := s.tokens.len()
	switch {
	case c.First && count > 0:
		return refuse(Exists, "the site has an access token already")
	case s.tokens.has(c.Token.Name):
		return refuse(Exists, "there is an access token named %q already: choose another name, or revoke that one",
			c.Token.Name)
	case count == 0 && c.Token.Role != AdminRole:
		return refuse(Invalid, "the first access token closes the API to everyone else, so it must have the role admin")
	case count >= MaxAccessTokens:
		return refuse(OverLimit, "a site has at most %d access tokens: revoke some first", MaxAccessTokens)
	}

	s.tokens.put(c.Token.Name, c.Token)
	return nil
}

// RevokeToken removes an access token.
type RevokeToken struct {
	Name string `msgpack:"name"`
}

func (s *state) revokeToken(c *RevokeToken) *Refusal {
	if !s.tokens.has(c.Name) {
		return refuse(NotFound, "there is no access token named %q: token list shows them", c.Name)
	}
	isAnotherAdmin := func(t AccessToken) bool { return t.Role == AdminRole && t.Name != c.Name }
	if !slices.ContainsFunc(s.tokens.sorted(), isAnotherAdmin) {
		return refuse(Invalid, "%q is the last admin token: create another first", c.Name)
	}

	s.tokens.remove(c.Name)
	return nil
}

// indexToken keeps the access tokens by hash in step with their rows. Readers have the old map, so it makes a new one.
func (s *state) indexToken(before, after *AccessToken) {
	s.tokensByHash = maps.Clone(s.tokensByHash)
	if before != nil {
		delete(s.tokensByHash, before.Hash)
	}
	if after != nil {
		s.tokensByHash[after.Hash] = after
	}
}

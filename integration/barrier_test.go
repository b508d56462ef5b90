//go:build linux

package integration

import (
	"bufio"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"github.com/redis/go-redis/v9"
)

// shortOutage is so long that Raft's leader waits seconds before it next tries the node that is down.
const shortOutage = 3500 * time.Millisecond

// startLeaderFirst starts a site of three, and returns its nodes and their Redis addresses with the leader in front.
func startLeaderFirst(t *testing.T, variables ...string) (site, []string) {
	t.Helper()
	s, addresses := startRedisSite(t, 3, variables...)
	ordered := s.leaderFirst()
	leader := slices.Index(s, ordered[0])
	return ordered, slices.Concat(addresses[leader:], addresses[:leader])
}

// awaitListener waits until an address takes connections, which is before its node is ready.
func awaitListener(t *testing.T, address string) {
	t.Helper()
	eventually(t, func() error {
		conn, err := new(net.Dialer).DialContext(t.Context(), "tcp", address)
		if err != nil {
			return err
		}
		return conn.Close()
	})
}

func TestAWriteAfterARenameMakesANewKey(t *testing.T) {
	t.Parallel()
	const pairs, tries = 6, 30
	_, addresses := startRedisSite(t, 3)
	nodes := connectInTurn(t, 3, addresses...)

	var misplaced atomic.Int64
	allAtOnce(pairs, func(i int) {
		renamer := nodes[i%3]
		writer := nodes[(i+1+i/3)%3]
		for _, key := range numbered(fmt.Sprint("key:", i, ":"), 0, tries) {
			wantReply(t, writer, "PFADD "+key+" a", "1")
			wantReply(t, renamer, "RENAME "+key+" old:"+key, "OK")
			wantReply(t, writer, "PFADD "+key+" b", "1")
			inNew := replyTo(t.Context(), renamer, "PFCOUNT "+key)
			inOld := replyTo(t.Context(), renamer, "PFCOUNT old:"+key)
			if inNew != "1" || inOld != "1" {
				misplaced.Add(1)
			}
		}
	})
	if misplaced.Load() > 0 {
		t.Errorf("%d of %d writes that followed a rename did not go to a new key alone", misplaced.Load(), pairs*tries)
	}
}

func TestANodeThatMissedARenameWritesToANewKey(t *testing.T) {
	t.Parallel()
	s, addresses := startLeaderFirst(t)
	nodes := connectInTurn(t, 3, addresses...)
	wantReply(t, nodes[2], "PFADD key a", "1")
	s.awaitAgreement()

	s[2].kill()
	wantReply(t, nodes[0], "RENAME key old", "OK")
	changeCatalogFor(s[0], shortOutage)
	s[2].start()
	awaitListener(t, addresses[2])
	restarted := redisClient(t, redis.Options{Addr: addresses[2]})
	eventually(t, func() error {
		return restarted.PFAdd(t.Context(), "key", "b").Err()
	})

	wantReply(t, nodes[0], "PFCOUNT old", "1")
	wantReply(t, nodes[0], "PFCOUNT key", "1")
}

// tokensApart returns n tokens of which no two share a cell under the site's seed, so that counts of them are exact.
func tokensApart(t *testing.T, c *redis.Client, n int) []string {
	t.Helper()
	for _, prefix := range numbered("try", 0, 10) {
		tokens := numbered(prefix+":", 0, n)
		wantReply(t, c, "PFADD "+prefix+" "+strings.Join(tokens, " "), "1")
		if replyTo(t.Context(), c, "PFCOUNT "+prefix) == strconv.Itoa(n) {
			return tokens
		}
	}
	t.Fatalf("no %d tokens are counted exactly", n)
	return nil
}

func TestAWriteBesideARenameEndsUpUnderOneName(t *testing.T) {
	t.Parallel()
	const tries, writers, each = 60, 6, 4
	_, addresses := startRedisSite(t, 3)
	clients := connectInTurn(t, writers+1, addresses...)
	renamer := clients[writers]
	tokens := tokensApart(t, renamer, writers*each+1)
	count := func(keys ...string) int {
		n, err := renamer.PFCount(t.Context(), keys...).Result()
		wantSuccess(t, err)
		return int(n)
	}

	lost, doubled := 0, 0
	for _, key := range numbered("key:", 0, tries) {
		old := "old:" + key
		wantReply(t, renamer, "PFADD "+key+" "+tokens[writers*each], "1")
		allAtOnce(writers+1, func(i int) {
			if i == writers {
				wantReply(t, renamer, "RENAME "+key+" "+old, "OK")
				return
			}
			for _, token := range tokens[i*each:][:each] {
				reply := replyTo(t.Context(), clients[i], "PFADD "+key+" "+token)
				if reply != "1" && reply != "0" {
					t.Errorf("a write beside a rename gives %s", reply)
				}
			}
		})
		inEither := count(key, old)
		lost += len(tokens) - inEither
		doubled += count(key) + count(old) - inEither
	}
	if lost != 0 || doubled != 0 {
		t.Errorf("of %d writes, %d are under neither name and %d under both", tries*writers*each, lost, doubled)
	}
}

// A knock is one request with a revoked token. It is kept as bytes, which can be
// sent to a paused node and wait there for it.
type knock struct {
	door, request string
	// connect returns the connection to send it on.
	connect func() net.Conn
}

func (k knock) send() net.Conn {
	conn := k.connect()
	fmt.Fprint(conn, k.request)
	return conn
}

// wantRefusal reads the answer to a knock that was sent. A node that cannot tell yet is asked again.
func (k knock) wantRefusal(t *testing.T, conn net.Conn) {
	t.Helper()
	eventually(t, func() error {
		line, err := bufio.NewReader(conn).ReadString('\n')
		begins := func(prefix string) bool { return strings.HasPrefix(line, prefix) }
		if begins("HTTP/1.1 503") || begins("-TRYAGAIN") {
			conn = k.send()
			return fmt.Errorf("%s answers %q", k.door, line)
		}
		if !begins("HTTP/1.1 401") && !begins("-NOAUTH") && !begins("-WRONGPASS") {
			t.Errorf("%s answers a revoked token with %q (error: %v)", k.door, line, err)
		}
		return nil
	})
}

// knockOverHTTP returns a request that has one header of note. With a body it is a POST.
func knockOverHTTP(t *testing.T, p *process, door, path, header, body string) knock {
	method := http.MethodPost
	if body == "" {
		method = http.MethodGet
	}
	const format = "%s %s HTTP/1.1\r\nHost: %s\r\n%s\r\nContent-Length: %d\r\n\r\n%s"
	return knock{
		door:    door,
		request: fmt.Sprintf(format, method, path, p.addr, header, len(body), body),
		connect: func() net.Conn { return dial(t, p.addr) },
	}
}

func signInKnock(t *testing.T, p *process, token string) knock {
	return knockOverHTTP(t, p, "the console's sign-in", "/sign-in", "Content-Type: application/x-www-form-urlencoded", "token="+token)
}

// knocksOfNewClients returns a request for each door that needs no earlier session.
func knocksOfNewClients(t *testing.T, p *process, redisAddress, token string) []knock {
	bearer := "Authorization: Bearer " + token
	return []knock{
		knockOverHTTP(t, p, "an HTTP write", "/v1/add", bearer, `{"sets": {"guarded": ["intruder"]}}`),
		knockOverHTTP(t, p, "an HTTP read", "/v1/count", bearer, `{"expressions": ["guarded"]}`),
		signInKnock(t, p, token),
		{
			door:    "AUTH",
			request: "AUTH " + token + "\r\n",
			connect: func() net.Conn { return dial(t, redisAddress) },
		},
	}
}

// knocksOfOldSessions signs in with a token that is still good, and returns requests on those sessions.
func knocksOfOldSessions(t *testing.T, p *process, redisAddress, token string) []knock {
	t.Helper()
	signedIn, err := http.ReadResponse(bufio.NewReader(signInKnock(t, p, token).send()), nil)
	wantSuccess(t, err)
	defer signedIn.Body.Close()
	if signedIn.StatusCode != http.StatusSeeOther {
		t.Fatalf("signing in gives %s", signedIn.Status)
	}
	cookie, _, _ := strings.Cut(signedIn.Header.Get("Set-Cookie"), ";")
	knocks := []knock{knockOverHTTP(t, p, "a page of the console", "/query?q=guarded", "Cookie: "+cookie, "")}

	for _, command := range []string{"PFADD guarded intruder", "PFCOUNT guarded"} {
		conn := dial(t, redisAddress)
		fmt.Fprintf(conn, "AUTH %s\r\n", token)
		reply := must(bufio.NewReader(conn).ReadString('\n'))
		if reply != "+OK\r\n" {
			t.Fatalf("AUTH gives %q", reply)
		}
		knocks = append(knocks, knock{
			door:    command + " on an old connection",
			request: command + "\r\n",
			connect: func() net.Conn { return conn },
		})
	}
	return knocks
}

// startGuardedSite returns a site, leader first, whose every node knows an empty set and a token that may write to it.
func startGuardedSite(t *testing.T) (s site, redisAddresses []string, token string) {
	t.Helper()
	s, redisAddresses = startLeaderFirst(t, "HLLMESH_TOKEN=the first admin token")
	token = s[0].run("token", "create", "leaver", "--role", "write")
	s[0].run("create", "guarded", "--normalise", "raw")
	s.awaitAgreement()
	return s, redisAddresses, token
}

func TestARestartedNodeRefusesARevokedToken(t *testing.T) {
	t.Parallel()
	s, addresses, token := startGuardedSite(t)
	s[2].kill()
	s[0].run("token", "revoke", "leaver")
	changeCatalogFor(s[0], shortOutage)
	s[2].start()
	awaitListener(t, s[2].addr)
	awaitListener(t, addresses[2])

	// All are sent before any is answered, so that none gains from another's bringing the node up to date.
	knocks := knocksOfNewClients(t, s[2], addresses[2], token)
	var conns []net.Conn
	for _, k := range knocks {
		conns = append(conns, k.send())
	}
	for i, k := range knocks {
		k.wantRefusal(t, conns[i])
	}
	wantCounts(s[0].shell, 0, "guarded")
}

func TestAPausedNodeRefusesARevokedToken(t *testing.T) {
	t.Parallel()
	s, addresses, token := startGuardedSite(t)
	knocks := knocksOfNewClients(t, s[2], addresses[2], token)
	knocks = append(knocks, knocksOfOldSessions(t, s[2], addresses[2], token)...)

	check(s[2].cmd.Process.Signal(syscall.SIGSTOP))
	s[0].run("token", "revoke", "leaver")
	var conns []net.Conn
	for _, k := range knocks {
		conns = append(conns, k.send())
	}
	check(s[2].cmd.Process.Signal(syscall.SIGCONT))

	for i, k := range knocks {
		k.wantRefusal(t, conns[i])
	}
	wantCounts(s[0].shell, 0, "guarded")
}

package passwd

import (
	"crypto/pbkdf2"
	"crypto/rand"
	"crypto/sha512"
	"crypto/subtle"
	"encoding/base64"
	"errors"
	"fmt"
	"runtime"
	"strconv"
	"strings"

	"golang.org/x/crypto/argon2"
)

// What Set writes. Mosquitto 2.0 reads no other salt length. Every device pays
// the rounds at each connect, and after an outage all of them do so at once.
const (
	newRounds    = 1000
	newSaltBytes = 12
)

// Bounds on what a file may ask for, since anyone can make the broker try a login.
const (
	maxRounds        = 1_000_000
	maxArgon2KiB     = 256 << 10
	maxArgon2Passes  = 16
	maxArgon2Threads = 16
	minSaltBytes     = 8
	maxSaltBytes     = 256
	minArgon2Bytes   = 16
)

// hashing admits one hash for each processor, so that a storm of logins neither
// crowds out message delivery nor multiplies Argon2's memory.
var hashing = make(chan struct{}, runtime.GOMAXPROCS(0))

// hash is a stored password.
type hash struct {
	sum    []byte
	derive func(password []byte) []byte // nil if it cannot, which matches no sum
}

func (h hash) matches(password []byte) bool {
	hashing <- struct{}{}
	defer func() { <-hashing }()
	return subtle.ConstantTimeCompare(h.derive(password), h.sum) == 1
}

func newHash(password string) (string, error) {
	salt := make([]byte, newSaltBytes)
	rand.Read(salt)
	sum, err := pbkdf2.Key(sha512.New, password, salt, newRounds, sha512.Size)
	if err != nil {
		return "", err
	}
	encode := base64.StdEncoding.EncodeToString
	return fmt.Sprintf("$7$%d$%s$%s", newRounds, encode(salt), encode(sum)), nil
}

// hashKinds has the parser for the fields that follow each prefix.
var hashKinds = map[string]func(fields []string) (hash, error){
	"$6$":            parseSHA512,
	"$7$":            parsePBKDF2,
	"PBKDF2$sha512$": parsePBKDF2, // Home Assistant's add-on, and mosquitto-go-auth
	"$argon2id$":     parseArgon2,
}

// looksLikeHash is true of damaged hashes too.
func looksLikeHash(text string) bool {
	text = strings.TrimSpace(text)
	for prefix := range hashKinds {
		if strings.HasPrefix(text, prefix) {
			return true
		}
	}
	return false
}

// parseHash's errors quote nothing of text, which may be a password in the clear.
func parseHash(text string) (hash, error) {
	if text == "" {
		return hash{}, errors.New("the password is missing")
	}
	for prefix, parseFields := range hashKinds {
		if rest, ok := strings.CutPrefix(text, prefix); ok {
			return parseFields(strings.Split(rest, "$"))
		}
	}
	return hash{}, errors.New("the password is not hashed as $6$, $7$, $argon2id$ or PBKDF2$sha512$")
}

// parseSHA512 reads Mosquitto 1's single SHA-512, which is not crypt(3)'s $6$.
func parseSHA512(fields []string) (hash, error) {
	if len(fields) != 2 {
		return hash{}, errors.New("the hash is not of the form $6$SALT$HASH")
	}
	salt, sum, err := decode(base64.StdEncoding, fields[0], fields[1], sha512.Size)
	return hash{sum, func(password []byte) []byte {
		digest := sha512.New()
		digest.Write(password)
		digest.Write(salt)
		return digest.Sum(nil)
	}}, err
}

func parsePBKDF2(fields []string) (hash, error) {
	if len(fields) != 3 {
		return hash{}, errors.New("the hash is not of the form KIND$ROUNDS$SALT$HASH")
	}
	rounds, err := strconv.Atoi(fields[0])
	if err != nil || rounds < 1 || rounds > maxRounds {
		return hash{}, fmt.Errorf("the hash's rounds must be a number from 1 to %d", maxRounds)
	}
	salt, sum, err := decode(base64.StdEncoding, fields[1], fields[2], sha512.Size)
	return hash{sum, func(password []byte) []byte {
		key, _ := pbkdf2.Key(sha512.New, string(password), salt, rounds, sha512.Size)
		return key
	}}, err
}

func parseArgon2(fields []string) (hash, error) {
	const costs = "m=%d,t=%d,p=%d"
	malformed := errors.New("the hash is not of the form $argon2id$v=19$m=MEMORY,t=PASSES,p=THREADS$SALT$HASH")
	if len(fields) != 4 || fields[0] != "v=19" {
		return hash{}, malformed
	}
	var memory, passes, threads uint32
	_, err := fmt.Sscanf(fields[1], costs, &memory, &passes, &threads)
	if err != nil || fields[1] != fmt.Sprintf(costs, memory, passes, threads) {
		return hash{}, malformed
	}
	if passes < 1 || passes > maxArgon2Passes || threads < 1 || threads > maxArgon2Threads ||
		memory < 8*threads || memory > maxArgon2KiB {
		return hash{}, fmt.Errorf("the hash's costs must be positive and at most "+costs,
			maxArgon2KiB, maxArgon2Passes, maxArgon2Threads)
	}
	salt, sum, err := decode(base64.RawStdEncoding, fields[2], fields[3], minArgon2Bytes)
	return hash{sum, func(password []byte) []byte {
		return argon2.IDKey(password, salt, passes, memory, uint8(threads), uint32(len(sum)))
	}}, err
}

// decode refuses a short sum, which a wrong password could match by chance.
func decode(encoding *base64.Encoding, saltText, sumText string, minSumBytes int) (salt, sum []byte, err error) {
	salt, err = encoding.DecodeString(saltText)
	if err != nil || len(salt) < minSaltBytes || len(salt) > maxSaltBytes {
		return nil, nil, fmt.Errorf("the hash's salt is not %d to %d bytes in base64", minSaltBytes, maxSaltBytes)
	}
	sum, err = encoding.DecodeString(sumText)
	if err != nil || len(sum) < minSumBytes || len(sum) > sha512.Size {
		return nil, nil, errors.New("the hash is cut off or damaged")
	}
	return salt, sum, nil
}

package ring

import "unicode/utf8"

// IsNormalKey reports whether a key is UTF-8 that NormalizeKey leaves as it is.
func IsNormalKey[Text string | []byte](key Text) bool {
	for i := range len(key) {
		if b := key[i]; b >= utf8.RuneSelf || b <= ' ' && (i == 0 || i == len(key)-1) {
			text := string(key)
			return utf8.ValidString(text) && NormalizeKey(text) == text
		}
	}
	return true
}

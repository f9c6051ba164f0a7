export interface KeyPair {
  privateKey: string;
  publicKey: string;
}

/** makeKeys gives nothing in an old browser, or on a page that came without TLS from another machine. */
export async function makeKeys(): Promise<KeyPair | undefined> {
  try {
    const pair = (await crypto.subtle.generateKey("X25519", true, ["deriveBits"])) as CryptoKeyPair;
    const { d, x } = await crypto.subtle.exportKey("jwk", pair.privateKey);
    // A JWK's 32 bytes are in base64url without padding (RFC 8037), and WireGuard's in base64.
    const padded = (key: string): string => `${key.replaceAll("-", "+").replaceAll("_", "/")}=`;
    return d && x ? { privateKey: padded(d), publicKey: padded(x) } : undefined;
  } catch {
    return undefined;
  }
}

/** withKey puts the private key where the controller's file has a comment for it. */
export function withKey(file: string, privateKey: string): string {
  return file.replace(/^# PrivateKey = .*$/m, `PrivateKey = ${privateKey}`);
}

/** fileName is one that wg-quick and the apps take, since they name the device after it. */
export function fileName(vpn: string): string {
  return `${/^\w[\w.-]{0,14}/.exec(vpn)?.[0] ?? "vns"}.conf`;
}

"""Certificates for a test's servers."""

from dataclasses import dataclass
from datetime import datetime, timedelta, timezone
from ipaddress import ip_address
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.serialization import Encoding, NoEncryption, PrivateFormat


@dataclass
class Certificate:
    key: ec.EllipticCurvePrivateKey
    certificate: x509.Certificate

    @classmethod
    def make(cls, name: str, issuer: "Certificate | None" = None, *, address: str = "127.0.0.1",
             days_left: int = 1) -> "Certificate":
        """Without an issuer it is self-signed, and can issue others."""
        key = ec.generate_private_key(ec.SECP256R1())
        subject = x509.Name([x509.NameAttribute(x509.NameOID.COMMON_NAME, name)])
        now = datetime.now(timezone.utc)
        draft = (x509.CertificateBuilder()
                 .subject_name(subject).issuer_name(issuer.certificate.subject if issuer else subject)
                 .public_key(key.public_key()).serial_number(x509.random_serial_number())
                 .not_valid_before(now - timedelta(days=30)).not_valid_after(now + timedelta(days=days_left))
                 .add_extension(x509.BasicConstraints(ca=issuer is None, path_length=None), critical=True)
                 .add_extension(x509.SubjectAlternativeName([x509.IPAddress(ip_address(address))]), False))
        return cls(key, draft.sign(issuer.key if issuer else key, hashes.SHA256()))

    def write(self, folder: Path, stem: str = "site") -> tuple[Path, Path]:
        """Returns the files of the certificate and of the key, which the servers' account can read."""
        files = folder / f"{stem}.crt", folder / f"{stem}.key"
        files[0].write_bytes(self.certificate.public_bytes(Encoding.PEM))
        files[1].write_bytes(self.key.private_bytes(Encoding.PEM, PrivateFormat.PKCS8, NoEncryption()))
        for file in files:
            file.chmod(0o644)
        return files

//! A TCP relay on loopback, whose open connections a test can freeze as a failover or a NAT does.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::os::fd::OwnedFd;
use std::os::unix::net::UnixStream;
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::{Arc, Mutex};

pub struct Relay {
    pub port: u16,
    connections: Arc<Mutex<Vec<Arc<Connection>>>>,
}

struct Connection {
    /// The client's end, and the server's.
    ends: [TcpStream; 2],
    /// All that the client has sent.
    sent: Mutex<Vec<u8>>,
    /// It is frozen or closed.
    is_over: AtomicBool,
}

impl Relay {
    pub fn to_port(port: u16) -> Self {
        Self::start(move || TcpStream::connect(("127.0.0.1", port)))
    }

    pub fn to_socket(path: PathBuf) -> Self {
        // Reading, writing and shutting down are the same calls for both kinds of socket.
        Self::start(move || UnixStream::connect(&path).map(|stream| OwnedFd::from(stream).into()))
    }

    fn start(connect: impl Fn() -> std::io::Result<TcpStream> + Send + 'static) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let relay = Self { port: listener.local_addr().unwrap().port(), connections: Arc::default() };
        let connections = relay.connections.clone();
        std::thread::spawn(move || {
            for client in listener.incoming().flatten() {
                let Ok(server) = connect() else { continue };
                client.set_nodelay(true).unwrap();
                let connection = Arc::new(Connection {
                    ends: [client, server],
                    sent: Mutex::default(),
                    is_over: false.into(),
                });
                connections.lock().unwrap().push(connection.clone());
                for from in [0, 1] {
                    let connection = connection.clone();
                    std::thread::spawn(move || connection.carry(from));
                }
            }
        });
        relay
    }

    /// Stops carrying the open connections that `chosen` picks by what their client has sent, and
    /// leaves them open. Returns their number. New connections are carried as before.
    pub fn freeze(&self, mut chosen: impl FnMut(&str) -> bool) -> usize {
        let connections = self.connections.lock().unwrap();
        let open = connections.iter().filter(|connection| !connection.is_over.load(SeqCst));
        let picked =
            open.filter(|connection| chosen(&String::from_utf8_lossy(&connection.sent.lock().unwrap())));
        picked.map(|connection| connection.is_over.store(true, SeqCst)).count()
    }
}

impl Connection {
    fn carry(&self, from: usize) {
        let (mut source, mut sink, mut buffer) = (&self.ends[from], &self.ends[1 - from], [0; 16384]);
        loop {
            let length = source.read(&mut buffer).unwrap_or(0);
            if self.is_over.load(SeqCst) {
                return;
            }
            if from == 0 {
                self.sent.lock().unwrap().extend(&buffer[..length]);
            }
            if length == 0 || sink.write_all(&buffer[..length]).is_err() {
                self.is_over.store(true, SeqCst);
                return self.ends.iter().for_each(|end| drop(end.shutdown(Shutdown::Both)));
            }
        }
    }
}

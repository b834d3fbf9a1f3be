"""A beanstalkd tube."""

from tests.support.machine import free_port, need
from tests.support.servers.base import HOST, JobServer, connect


class Client:
    def __init__(self, port):
        self.socket = connect(port)
        self._answers = self.socket.makefile("rb")

    def ask(self, command):
        """The words of the answer, and its body."""
        self.socket.sendall(f"{command}\r\n".encode())
        words = self._answers.readline().decode().split()
        return words, self._answers.read(int(words[-1]) + 2) if words[0] == "RESERVED" else b""

    def put(self, job, delay=0):
        return self.ask(f"put 0 {delay} 600 {len(str(job))}\r\n{job}")[0][1]

    def close(self):
        self._answers.close()
        self.socket.close()


class Beanstalkd(JobServer):
    kind, queue = "beanstalkd", "default"

    def __init__(self, *options):
        self.program = need("beanstalkd")
        super().__init__(options)
        self.port = free_port()
        self.target = f"{HOST}:{self.port}"

    def command(self):
        return [self.program, "-l", HOST, "-p", self.port, *self.arguments]

    def employ(self, serve):
        def work(client):
            while True:
                words, job = client.ask("reserve")
                serve(int(job))
                client.ask(f"delete {words[1]}")

        self.submit = Client(self.port).put
        for _ in range(self.workers):
            self.spawn(work, Client(self.port))

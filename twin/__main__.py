from twin.app.commands import main

if __name__ == "__main__":
    main()
